"""Looking again at open payments: polls, leases that ran out in mid-call, and the 72-hour deadline."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.cases.desk import track_credentials
from billing.facts import FailureCode, Method
from billing.gateways.http import CallFailed
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Reply, Report
from billing.one_click.checkout import record_payer
from billing.payments.calls import charge_of
from billing.payments.external import check_number, vendor_id
from billing.payments.steps import after_check, is_sent_again_if_denied, keep_reference, never_sent, take_over
from billing.payments.tables import Payment, Step
from billing.payments.transitions import Finding, apply_evidence, lock_payments
from billing.runtime import Runtime
from billing.store.claims import claim_due, drain_queue
from billing.store.transaction import Transaction
from billing.subscriptions.recovery import later_ids
from reconciler.inbox.tables import Callback, CallbackKind

_IN_MID_CALL = (Step.SENDING, Step.SENDING_CODE)
# A gateway holds its answer on these until the customer has acted, for up to 20 seconds.
_WAITS_FOR_CUSTOMER = sa.or_(
    Payment.c.method == Method.ONE_CLICK,
    sa.func.coalesce(Payment.c.options["sms_confirmation"].as_boolean(), sa.false()),
)
_AWAITS_REPORT = (Payment.c.method == Method.PREMIUM_SMS) & (Payment.c.step == Step.WATCH)
_UNREAD_REPORT = (
    sa.select(Callback.c.id)
    .where(
        Callback.c.kind == CallbackKind.DLR, Callback.c.due_at <= sa.bindparam("since"), Callback.c.tries == 0
    )
    .limit(1)
)
_INBOX_IS_BEHIND = timedelta(seconds=1)
_GLANCE_SECONDS = 1.5
_SEARCH_EVERY = timedelta(seconds=1)
# A crowd falls due again before it has been gone through, and a command that polls must end.
_LONGEST_ROUND = timedelta(seconds=20)
_OVERTAKEN = never_sent(FailureCode.CANCELED, "A later attempt was made in the time that a restore has lost.")


@dataclass(frozen=True)
class _Answer:
    report: Report | None = None
    denied_at: datetime | None = None
    fault: Reply | None = None


class _Queue:
    """Waiting customers get at most half the connections, so that they hold up no payment that is ready."""

    def __init__(self, gateway: AnyGateway, now: datetime) -> None:
        self.seated: dict[str, float | None] = {}
        """The waiting customers' payments that are being polled, each with how long its poll may take."""
        self._gateway, self._ends_at = gateway, now + _LONGEST_ROUND
        self._searched_at: datetime | None = None

    def claim(self, tx: Transaction, now: datetime, limit: int) -> list[Payment]:
        mine = Payment.c.gateway == self._gateway.name
        is_ready = ~_WAITS_FOR_CUSTOMER
        if tx.execute(_UNREAD_REPORT, {"since": now - _INBOX_IS_BEHIND}).first():
            is_ready &= ~_AWAITS_REPORT  # it may lie there, and asking would only slow the reading
        ready = claim_due(tx, Payment, mine, is_ready, now=now, limit=limit, due="check_at")
        seats = self._gateway.account.connections // 2 or int(not ready)
        seats -= len(self.seated)
        # The search passes over every ready row, so it is made seldom while those are many.
        is_too_soon = len(ready) == limit and self._searched_at and now < self._searched_at + _SEARCH_EVERY
        if seats <= 0 or is_too_soon or (not ready and now > self._ends_at):
            return ready
        self._searched_at = now
        waiting = claim_due(tx, Payment, mine, _WAITS_FOR_CUSTOMER, now=now, limit=seats, due="check_at")
        # A finished payment is answered at once, so a crowd is served best by a glance at each.
        is_crowded = len(waiting) == seats and tx.first(
            Payment, mine, _WAITS_FOR_CUSTOMER, Payment.c.check_at <= now
        )
        self.seated |= {payment.id: _GLANCE_SECONDS if is_crowded else None for payment in waiting}
        return ready + waiting


def check_due_payments(runtime: Runtime, gateway: AnyGateway) -> int:
    polls, queue = gateway.capabilities.polls, _Queue(gateway, runtime.clock.now())
    successors: dict[str, list[str]] = {}

    def claim(limit: int) -> list[Payment]:
        with runtime.db.write() as tx:
            due = queue.claim(tx, runtime.clock.now(), limit)
            apply_evidence(
                runtime,
                tx,
                [(payment, take_over(payment)) for payment in due if payment.step in _IN_MID_CALL],
            )
            successors.update(later_ids(runtime, tx, due))
            return due

    def ask(payment: Payment) -> _Answer:
        known_as = vendor_id(payment)
        if not (polls and known_as) or (payment.method == Method.OTP and payment.step == Step.AWAIT_CUSTOMER):
            return _Answer()
        asked_at, charge, later = runtime.clock.now(), charge_of(payment), successors.pop(payment.id, ())
        try:
            report = gateway.poll(replace(charge, id=known_as), queue.seated.get(payment.id))
            is_to_be_sent = report is None and is_sent_again_if_denied(payment, asked_at)
            if is_to_be_sent and any(gateway.poll(replace(charge, id=one)) for one in later):
                report = Report(payment.id, None, _OVERTAKEN)
        except CallFailed as failure:
            return _Answer(fault=failure.reply)
        return _Answer(report, denied_at=None if report else asked_at)

    def record(answers: list[tuple[Payment, _Answer]]) -> None:
        with runtime.db.write() as tx:
            now = runtime.clock.now()
            payments = lock_payments(tx, [claimed.id for claimed, _ in answers])
            findings: list[Finding] = []
            for claimed, answer in answers:
                queue.seated.pop(claimed.id, None)
                payment = payments[claimed.id]
                if answer.report and payment.method == Method.EXTERNAL:
                    check_number(runtime, tx, payment, answer.report.msisdn)
                elif answer.report and answer.report.msisdn and payment.msisdn is None:
                    record_payer(tx, payment, answer.report)
                if answer.report:
                    keep_reference(payment, answer.report)
                observations = [answer.report.observation] if answer.report else []
                if payment.lease_token is not None and payment.lease_token == claimed.lease_token:
                    observations += after_check(payment, answer.report, answer.denied_at, polls, now)
                findings.append((payment, observations))
            apply_evidence(runtime, tx, findings)
            track_credentials(runtime, tx, gateway, [answer.fault for _, answer in answers])

    return drain_queue(
        runtime.db, claim, ask, record, connections=gateway.account.connections, stopping=runtime.stopping
    )
