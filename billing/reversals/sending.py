"""Sending approved reversals, and looking for their proof."""

from dataclasses import dataclass
from datetime import timedelta

from billing.cases.desk import new_case, open_cases, track_credentials
from billing.cases.tables import CaseKind
from billing.facts import Billing
from billing.gateways.http import CallFailed
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Outcome, Reply, Report
from billing.payments.external import vendor_id
from billing.payments.steps import FINAL_WORD_WITHIN, POLL_WAITS, REPOST_AFTER
from billing.payments.tables import Payment
from billing.payments.transitions import apply_evidence
from billing.reversals.proposals import dismiss_if_not_owed
from billing.reversals.state import lock_for_reversal, reversals_of, set_status
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.claims import back_off, claim_due, drain_queue
from billing.store.transaction import Transaction

_CALLS_AT_ONCE = 4  # reversals are few, and should not crowd out charges


@dataclass
class _Attempt:
    reply: Reply | None = None
    report: Report | None = None
    absent: bool = False
    """The gateway said that it has no such reversal."""


def send_reversals(runtime: Runtime, gateway: AnyGateway) -> int:
    if gateway.capabilities.reverses and runtime.is_observing(gateway.name):
        return 0  # they wait for the cut-over
    known_as: dict[str, str | None] = {}

    def claim(limit: int) -> list[Reversal]:
        with runtime.db.write() as tx:
            due = claim_due(
                tx, Reversal, Reversal.c.gateway == gateway.name, now=runtime.clock.now(), limit=limit
            )
            payments = tx.where_in(
                Payment, "id", [row.payment_id for row in due] if gateway.capabilities.reverses else []
            )
            known_as.update({payment.id: vendor_id(payment) for payment in payments})
            for reversal in due:
                if known_as.get(reversal.payment_id) and reversal.status == ReversalStatus.APPROVED:
                    set_status(runtime, tx, reversal, ReversalStatus.SUBMITTED)
                elif reversal.status == ReversalStatus.SUBMITTED:
                    reversal.tries = max(reversal.tries, 1)  # also the one that a crash cut short
            tx.save(due)
            return due

    def record(attempts: list[tuple[Reversal, _Attempt]]) -> None:
        with runtime.db.write() as tx:
            payments = lock_for_reversal(runtime, tx, [claimed.payment_id for claimed, _ in attempts])
            current = reversals_of(tx, list(payments))
            for claimed, attempt in attempts:
                if current[claimed.payment_id].lease_token == claimed.lease_token:
                    _advance(runtime, tx, gateway, current[claimed.payment_id], attempt)
                    dismiss_if_not_owed(
                        runtime, tx, payments[claimed.payment_id], current[claimed.payment_id]
                    )
            found = [(payments[c.payment_id], [a.report.observation]) for c, a in attempts if a.report]
            apply_evidence(runtime, tx, found)
            track_credentials(runtime, tx, gateway, [attempt.reply for _, attempt in attempts])

    connections = min(gateway.account.connections, _CALLS_AT_ONCE)
    return drain_queue(
        runtime.db,
        claim,
        lambda reversal: _attempt(gateway, reversal, known_as.pop(reversal.payment_id, None)),
        record,
        connections=connections,
        stopping=runtime.stopping,
    )


def _attempt(gateway: AnyGateway, reversal: Reversal, charge_id: str | None) -> _Attempt:
    """Asks before it acts: an earlier request may have been taken, or someone reversed it at the gateway."""
    attempt = _Attempt()
    if charge_id is None:
        return attempt
    try:
        attempt.report = gateway.find_reversal(charge_id)
        if attempt.report is None and not reversal.accepted:
            attempt.reply = gateway.reverse(charge_id)
            if attempt.reply.outcome is not Outcome.NOT_TAKEN:
                attempt.report = gateway.find_reversal(charge_id)
                attempt.absent = attempt.report is None
    except CallFailed as failure:
        if failure.reply.bad_credentials:
            attempt.reply = attempt.reply or failure.reply
    return attempt


def _advance(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, reversal: Reversal, attempt: _Attempt
) -> None:
    outcome = attempt.reply.outcome if attempt.reply else None
    observation = attempt.report.observation if attempt.report else None
    if observation and observation.billing is Billing.REVERSED:
        return  # settling the payment completes it
    if not gateway.capabilities.reverses:
        set_status(
            runtime,
            tx,
            reversal,
            ReversalStatus.MANUAL,
            detail=say("{account} cannot reverse.", account=gateway.name),
        )
    elif reversal.status == ReversalStatus.APPROVED:
        set_status(
            runtime, tx, reversal, ReversalStatus.MANUAL, detail="The charge has no id to reverse it by."
        )
    elif observation and observation.failure_code:
        set_status(
            runtime,
            tx,
            reversal,
            ReversalStatus.MANUAL,
            detail=say("The reversal failed: {answer}", answer=observation.code),
        )
    elif attempt.reply and outcome is Outcome.REFUSED and attempt.absent:
        why = say(
            "{account} refused: {answer}",
            account=gateway.name,
            answer=say(attempt.reply.detail or attempt.reply.code),
        )
        set_status(runtime, tx, reversal, ReversalStatus.MANUAL, detail=why)
        if reversal.tries:
            _ask_first(
                runtime,
                tx,
                reversal,
                "The gateway may have refused this because an earlier try went through.",
            )
    else:
        reversal.accepted |= outcome is Outcome.ACCEPTED
        _wait(runtime, tx, reversal, REPOST_AFTER if outcome is Outcome.IN_DOUBT else timedelta(0))


def _wait(runtime: Runtime, tx: Transaction, reversal: Reversal, at_least: timedelta) -> None:
    now = runtime.clock.now()
    reversal.due_at, reversal.lease_token = now + max(at_least, back_off(POLL_WAITS, reversal.tries)), None
    reversal.tries += 1
    tx.save([reversal])
    # It stays submitted: refunded by hand, it might be refunded twice.
    if now - reversal.updated_at >= FINAL_WORD_WITHIN:
        _ask_first(runtime, tx, reversal, "The gateway has not confirmed this reversal in 72 hours.")


def _ask_first(runtime: Runtime, tx: Transaction, reversal: Reversal, doubt: str) -> None:
    detail = say("{sentence} Ask it before refunding by hand.", sentence=say(doubt))
    owner = {"merchant": reversal.merchant, "gateway": reversal.gateway, "payment_id": reversal.payment_id}
    open_cases(tx, [new_case(runtime, CaseKind.REVERSAL_UNCONFIRMED, reversal.payment_id, detail, **owner)])
