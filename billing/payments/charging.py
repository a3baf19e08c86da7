"""Submitting payments: commit the intent, call with no transaction open, settle what was said."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial

import structlog

from billing.cases.desk import track_credentials
from billing.errors import DatabaseUnavailable
from billing.facts import FailureCode, Method
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Outcome, Reply
from billing.payments.calls import Call, defer_early, goes_in_batch, mark_in_flight, not_made, place
from billing.payments.codes import check_code_limit
from billing.payments.steps import (
    after_code_sent,
    after_reply,
    give_up_sending,
    never_sent,
)
from billing.payments.tables import Payment
from billing.payments.transitions import Finding, apply_evidence, lock_payments
from billing.runtime import Runtime
from billing.store.claims import CallRate, drain_queue
from billing.store.transaction import Transaction

log = structlog.get_logger()

_TOO_LATE = never_sent(FailureCode.GATEWAY_UNAVAILABLE, "the gateway could not be reached in time")
_BATCHES_AT_ONCE = 2
_AHEAD = timedelta(seconds=0.2)
"""No more is claimed than the gateway takes in this time, since a stop cannot catch a claimed charge."""


@dataclass
class Submission:
    runtime: Runtime
    gateway: AnyGateway
    tx: Transaction
    can_call: bool
    payment: Payment | None = None
    calls: list[Call] = field(default_factory=list)

    def announce(self, payment: Payment) -> None:
        """Where the pool or the rate limit has no room, the payment stays as it is."""
        self.payment = payment
        if self.can_call and defer_early(self.runtime, self.tx, self.gateway, [payment]):
            self.calls = mark_in_flight(self.runtime, self.tx, self.gateway, [payment], awaited=True)

    def require_no_hold(self, payment: Payment) -> None:
        for refusal in self.runtime.wiring.holds_against(self.tx, [payment]).values():
            raise refusal

    def add(self, payment: Payment) -> None:
        self.require_no_hold(payment)
        if payment.method == Method.OTP:
            check_code_limit(self.runtime, self.tx, payment)
        self.announce(payment)
        self.tx.insert(Payment, [payment])


@contextmanager
def submitting(runtime: Runtime, gateway: AnyGateway) -> Iterator[Submission]:
    """A transaction. Once it commits, the call announced in it is made and awaited for five seconds."""
    with runtime.call_pools[gateway.name].seat() as seat:
        with runtime.db.write() as tx:
            submission = Submission(runtime, gateway, tx, can_call=seat is not None)
            yield submission
        if seat and submission.calls:
            recorded = seat.run(lambda: call_and_record(runtime, gateway, submission.calls[0]))
            submission.payment = recorded or submission.payment


def call_and_record(runtime: Runtime, gateway: AnyGateway, call: Call) -> Payment | None:
    result = call, place(runtime, gateway, call)
    try:
        recorded: dict[str, Payment] = runtime.reply_commits[gateway.name].join(
            result, lambda results: runtime.db.record(partial(record_calls, runtime, gateway, results))
        )
    except DatabaseUnavailable as error:
        log.error("reply_not_recorded", payment_id=call.charges[0].id, error=str(error))
        return None
    return recorded[call.charges[0].id]


def send_due_payments(runtime: Runtime, gateway: AnyGateway) -> int:
    """Sends what is queued on the account, and returns the number of calls."""
    batch_size, connections = gateway.capabilities.batch_size, gateway.account.connections
    pace, start, under_way = CallRate(_AHEAD), runtime.slow_starts[gateway.name], dict[str, int]()

    def claim(room: int) -> list[Call]:
        # A crash leaves all that is claimed in doubt, which only a poll can settle.
        if gateway.capabilities.polls and connections > 1:
            room = max(room, pace.calls(runtime.clock.now()))
        # A batch holds many rows but takes one call, so few are claimed ahead.
        most = min(min(room, _BATCHES_AT_ONCE) * batch_size, start.window(runtime.clock.now()))
        limit = room if batch_size == 1 else max(room, most)
        while True:
            with runtime.db.write() as tx:
                renewals = start.window(runtime.clock.now()) - sum(under_way.values())
                calls, set_aside = _claim(runtime, tx, gateway, room, limit, max(0, renewals))
            under_way.update((call.charges[0].id, call.renewals) for call in calls)
            if calls or not set_aside or runtime.stopping.is_set():
                return calls

    def record(results: list[tuple[Call, Sequence[Reply | None]]]) -> None:
        firsts = filter(None, (replies[0] for _, replies in results))
        pace.note(sum(reply.outcome is Outcome.ACCEPTED for reply in firsts), runtime.clock.now())
        for call, replies in results:
            if under_way.pop(call.charges[0].id, 0):
                start.note(replies, runtime.clock.now())
        record_calls(runtime, gateway, results)

    call = partial(place, runtime, gateway)
    return drain_queue(
        runtime.db, claim, call, record, connections=connections, stopping=runtime.stopping, not_made=not_made
    )


def _lock_due(tx: Transaction, gateway: AnyGateway, now: datetime, limit: int) -> list[Payment]:
    """An order that had to wait has lost its head start, so it is looked for among a run's payments."""
    queued = (Payment.c.gateway == gateway.name, Payment.c.send_at <= now)
    lock = partial(tx.all, Payment, *queued, order_by=[Payment.c.send_at], limit=limit, skip_locked=True)
    due = lock()
    if len(due) == limit and due[-1].run_id:
        due = (lock(Payment.c.run_id.is_(None)) + [payment for payment in due if payment.run_id])[:limit]
    return due


def _claim(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, room: int, limit: int, renewals: int
) -> tuple[list[Call], int]:
    now, polls = runtime.clock.now(), gateway.capabilities.polls
    due = _lock_due(tx, gateway, now, limit)
    # Before the record is read, so that a stop which is being read just now shows in one or the other.
    ready = {payment.id for payment in defer_early(runtime, tx, gateway, due)}
    reasons = {payment.id: _TOO_LATE for payment in due if now >= payment.send_by}
    reasons |= runtime.wiring.refusals(runtime, tx, due)
    given_up = [(row, give_up_sending(row, polls, now, reasons[row.id])) for row in due if row.id in reasons]
    apply_evidence(runtime, tx, given_up)

    held = [payment for payment in due if payment.id not in reasons and payment.id not in ready]
    wanted = [payment for payment in due if payment.id not in reasons and payment.id in ready]
    surplus = {payment.id for payment in [row for row in wanted if row.run_id][renewals:]}
    wanted = [payment for payment in wanted if payment.id not in surplus]
    singles = [payment for payment in wanted if not goes_in_batch(gateway, payment)][:room]
    sending = singles + [payment for payment in wanted if goes_in_batch(gateway, payment)]
    calls = mark_in_flight(runtime, tx, gateway, sending)
    tx.save(sending + held)
    return calls, len(given_up) + len(held)


def record_calls(
    runtime: Runtime, gateway: AnyGateway, results: Sequence[tuple[Call, Sequence[Reply | None]]]
) -> dict[str, Payment]:
    answers = [
        (charge.id, call, reply)
        for call, replies in results
        for charge, reply in zip(call.charges, replies, strict=True)
    ]
    with runtime.db.write() as tx:
        now, polls = runtime.clock.now(), gateway.capabilities.polls
        payments = lock_payments(tx, [payment_id for payment_id, _, _ in answers])
        findings: list[Finding] = []
        for payment_id, call, reply in answers:
            payment = payments[payment_id]
            if call.sends_code:
                findings.append((payment, after_code_sent(payment, reply, call.token, now)))
            else:
                findings.append((payment, after_reply(payment, reply, call.token, polls, now)))
        apply_evidence(runtime, tx, findings)
        track_credentials(runtime, tx, gateway, [reply for _, _, reply in answers])
    return payments
