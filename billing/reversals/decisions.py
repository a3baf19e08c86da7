"""What people do to reversals: request, approve, dismiss, complete and undo. Each is safe to repeat."""

from collections.abc import Iterator
from contextlib import contextmanager

from billing.cases.desk import record_decision
from billing.errors import Conflict, NotFound
from billing.facts import REFUNDED_FROM_BANK, Billing, Observation, Source
from billing.keys.approval import is_last_approval, is_same_person, needs_two
from billing.keys.tables import Role
from billing.payments.evidence import evidence_of, withdrawal_of
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.transitions import apply_evidence
from billing.reversals.state import lock_for_reversal, reversals_of, set_status, start_reversal
from billing.reversals.tables import PaidFrom, Reversal, ReversalReason, ReversalStatus
from billing.runtime import Runtime
from billing.sentences import Sum, Term, say
from billing.store.transaction import Transaction

NOT_APPROVED = (ReversalStatus.PROPOSED, ReversalStatus.DISMISSED)
_NEXT_STEPS = {
    ReversalStatus.PROPOSED: "approve it first",
    ReversalStatus.APPROVED: "wait for the gateway's answer",
    ReversalStatus.DISMISSED: "ask for the payment's reversal anew",
    ReversalStatus.COMPLETED: "the money has been given back",
}


def can_be_reversed(payment: Payment, reversal: Reversal | None) -> bool:
    """Whether asking would propose or approve anything."""
    is_whole = payment.status == PaymentStatus.BILLED and not payment.goodwill
    return is_whole and (reversal is None or reversal.status in NOT_APPROVED)


def request_reversal(
    runtime: Runtime, payment_id: str, actor: str, note: str | None, role: Role = Role.FINANCE
) -> Reversal:
    with runtime.db.write() as tx:
        payment = lock_for_reversal(runtime, tx, [payment_id])[payment_id]
        return ask_for_reversal(runtime, tx, payment, actor, note, role)


def ask_for_reversal(
    runtime: Runtime,
    tx: Transaction,
    payment: Payment,
    actor: str,
    note: str | None,
    role: Role,
    bulk_total: int | None = None,
) -> Reversal:
    """Counts as an approval, but support only proposes, and a merchant's key is never the second person."""
    earlier = reversals_of(tx, [payment.id]).get(payment.id)
    if earlier and earlier.status not in NOT_APPROVED:
        return earlier
    if payment.status != PaymentStatus.BILLED:
        step = "nothing was taken" if payment.status == PaymentStatus.FAILED else "wait for its outcome"
        cause = say("only a billed payment can be reversed; this is {status}", status=payment.status)
        raise Conflict("payment_not_billed", say("{cause}, so {step}", cause=cause, step=say(step)))
    _require_no_goodwill(payment)
    proposed = earlier if earlier and earlier.status == ReversalStatus.PROPOSED else None
    if proposed and _adds_nothing(runtime, proposed, actor, role, bulk_total):
        return proposed
    if role != Role.SUPPORT:
        return _approve(runtime, tx, payment, earlier, "request", actor, note, bulk_total)
    asked = {"reason": ReversalReason.REQUESTED, "decided_by": None, "note": note}
    reversal = start_reversal(runtime, tx, payment, earlier, ReversalStatus.PROPOSED, **asked)
    record_decision(runtime, tx, reversal.id, "propose", actor, note)
    return reversal


def _adds_nothing(
    runtime: Runtime, proposed: Reversal, actor: str, role: Role, bulk_total: int | None
) -> bool:
    first, at_stake = proposed.first_approved_by, max(proposed.at_stake, bulk_total or 0)
    if first and needs_two(runtime, proposed.merchant, at_stake):
        return role != Role.FINANCE or is_same_person(first, actor)
    return role == Role.SUPPORT


def approve_reversal(runtime: Runtime, reversal_id: str, actor: str, note: str | None) -> Reversal:
    with _locked(runtime, reversal_id) as (tx, payment, reversal):
        if reversal.status == ReversalStatus.DISMISSED:
            raise _wrong_state(reversal, "approved")
        if reversal.status == ReversalStatus.PROPOSED:
            _require_no_goodwill(payment)
            _approve(runtime, tx, payment, reversal, "approve", actor, note)
        return reversal


def _approve(
    runtime: Runtime,
    tx: Transaction,
    payment: Payment,
    earlier: Reversal | None,
    action: str,
    actor: str,
    note: str | None,
    bulk_total: int | None = None,
) -> Reversal:
    if (gateway := runtime.gateways.get(payment.gateway)) and gateway.capabilities.reverses:
        runtime.require_not_observing(gateway.name)
    proposed = earlier if earlier and earlier.status == ReversalStatus.PROPOSED else None
    first = proposed.first_approved_by if proposed else None
    bulk_total = max(bulk_total or 0, (proposed.bulk_total or 0) if proposed else 0) or None
    reason = proposed.reason if proposed else ReversalReason.REQUESTED
    columns: dict[str, object] = {"reason": reason, "note": note, "bulk_total": bulk_total}
    if not is_last_approval(runtime, payment.merchant, bulk_total or payment.amount, first, actor):
        columns |= {"decided_by": None, "first_approved_by": actor}
        reversal = start_reversal(runtime, tx, payment, earlier, ReversalStatus.PROPOSED, **columns)
        record_decision(runtime, tx, reversal.id, "approve_first", actor, note)
        return reversal
    columns["decided_by"] = actor
    reversal = start_reversal(runtime, tx, payment, earlier, ReversalStatus.APPROVED, **columns)
    record_decision(runtime, tx, reversal.id, "approve" if first else action, actor, note)
    runtime.wiring.after_refund_decision(runtime, tx, payment)
    return reversal


def dismiss_reversal(runtime: Runtime, reversal_id: str, actor: str, note: str | None) -> Reversal:
    with _locked(runtime, reversal_id) as (tx, payment, reversal):
        if reversal.status in (ReversalStatus.SUBMITTED, ReversalStatus.COMPLETED):
            raise _wrong_state(reversal, "dismissed")
        if reversal.status != ReversalStatus.DISMISSED:
            set_status(runtime, tx, reversal, ReversalStatus.DISMISSED, decided_by=actor, note=note)
            record_decision(runtime, tx, reversal.id, "dismiss", actor, note)
            runtime.wiring.after_refund_decision(runtime, tx, payment)
        return reversal


def complete_reversal(
    runtime: Runtime,
    reversal_id: str,
    reference: str,
    actor: str,
    note: str | None,
    paid_from: PaidFrom = PaidFrom.GATEWAY,
) -> Reversal:
    """Books a refund that was made by hand, or that the gateway confirmed some other way."""
    with _locked(runtime, reversal_id) as (tx, payment, reversal):
        if reversal.status == ReversalStatus.COMPLETED:
            if paid_from != (booked := reversal.paid_from or PaidFrom.GATEWAY):
                raise Conflict(
                    "paid_from_differs",
                    say("it is booked as paid from the {source}; undo that first", source=Term(booked)),
                )
            if reversal.reference and reversal.reference.strip() != reference.strip():
                why = say(
                    "{who} has booked this refund already, with the reference {reference}; "
                    "if yours is another, the subscriber has been paid twice",
                    who=reversal.decided_by,
                    reference=reversal.reference,
                )
                raise Conflict("refund_booked", why)
            return reversal
        if reversal.status not in (ReversalStatus.MANUAL, ReversalStatus.SUBMITTED):
            raise _wrong_state(reversal, "completed by hand")
        reversal.reference, reversal.decided_by, reversal.note = reference, actor, note or reversal.note
        reversal.paid_from = paid_from
        tx.save([reversal])
        record_decision(runtime, tx, reversal.id, "complete", actor, note or reference)
        code = REFUNDED_FROM_BANK if paid_from == PaidFrom.BANK else "manual"
        proof = Observation(Source.SERVICE, Billing.REVERSED, code=code, detail=reference, actor=actor)
        apply_evidence(runtime, tx, [(payment, [proof])])
        return reversals_of(tx, [payment.id])[payment.id]


def undo_completion(runtime: Runtime, reversal_id: str, actor: str, note: str) -> Reversal:
    """For a refund that was booked by hand, and was not made after all."""
    with _locked(runtime, reversal_id) as (tx, payment, reversal):
        if reversal.status != ReversalStatus.COMPLETED:
            return reversal
        evidence = evidence_of(tx, [payment.id])[payment.id]
        proofs = [item for item in evidence if item.billing == Billing.REVERSED]
        if not all(item.actor for item in proofs) or runtime.wiring.is_reversed_on_statement(tx, payment.id):
            raise Conflict(
                "reversal_proven",
                "the gateway or its statement says that this was given back; "
                "if a statement is wrong, undo that",
            )
        record_decision(runtime, tx, reversal.id, "undo", actor, note)
        apply_evidence(runtime, tx, [(payment, [withdrawal_of(item, actor, note) for item in proofs])])
        return reversals_of(tx, [payment.id])[payment.id]


@contextmanager
def _locked(runtime: Runtime, reversal_id: str) -> Iterator[tuple[Transaction, Payment, Reversal]]:
    with runtime.db.write() as tx:
        seen = tx.get(Reversal, reversal_id)
        if seen is None:
            raise NotFound("there is no such reversal")
        payment = lock_for_reversal(runtime, tx, [seen.payment_id])[seen.payment_id]
        yield tx, payment, reversals_of(tx, [payment.id])[payment.id]


def _require_no_goodwill(payment: Payment) -> None:
    if payment.goodwill:
        raise Conflict(
            "partly_refunded",
            say(
                "{amount} of it is refunded as goodwill, and a reversal is whole; refund the rest as "
                "goodwill too, or undo that adjustment",
                amount=Sum(payment.goodwill, payment.currency),
            ),
        )


def _wrong_state(reversal: Reversal, action: str) -> Conflict:
    step = _NEXT_STEPS.get(reversal.status, "it has gone to the gateway, and cannot be called back")
    return Conflict(
        "wrong_reversal_status",
        say(
            "a reversal that is {status} cannot be {action}; {step}",
            status=reversal.status,
            action=Term(action),
            step=say(step),
        ),
    )
