"""Keeping the record true to each payment, and asking the rule again about those that were billed."""

from collections.abc import Sequence
from datetime import datetime

from billing.cases.desk import RECONCILER
from billing.facts import Billing, Method, Source
from billing.payments.evidence import evidence_of
from billing.payments.steps import was_assumed_sent
from billing.payments.tables import UNSETTLED, Evidence, Payment, PaymentStatus
from billing.payments.transitions import lock_payments
from billing.payments.verdict import judge
from billing.reversals.proposals import NO_LONGER_REFUSED, propose
from billing.reversals.state import reversals_of, set_status
from billing.reversals.tables import Reversal, ReversalReason, ReversalStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import FIRST_PAYMENT, ConsentEvent, ConsentEventKind
from billing.subscriptions.rules.consent import EXPLANATIONS, Refusal, charge_made, payments_in, refusal
from billing.subscriptions.subscriber import Subscriber, load_subscribers
from billing.subscriptions.tables import Subscription

REASONS = {
    Refusal.STOPPED: ReversalReason.CHARGED_AFTER_CANCELLATION,
    Refusal.CANCELED: ReversalReason.CHARGED_AFTER_CANCELLATION,
    Refusal.ALREADY_PAID: ReversalReason.PERIOD_PAID_TWICE,
    Refusal.PRICE_NOT_NOTIFIED: ReversalReason.PRICE_NOT_NOTIFIED,
    Refusal.IMPORT_UNDONE: ReversalReason.IMPORT_UNDONE,
}
_OURS = (*REASONS.values(), ReversalReason.DUPLICATE_SUBSCRIPTION)
_NOT_REFUNDED = (ReversalStatus.PROPOSED, ReversalStatus.DISMISSED)


def standing_of(
    payment: Payment, evidence: Sequence[Evidence], reversal: Reversal | None
) -> ConsentEventKind:
    if payment.status == PaymentStatus.BILLED:
        return (
            ConsentEventKind.REFUNDED
            if reversal and reversal.status not in _NOT_REFUNDED
            else ConsentEventKind.PAID
        )
    if payment.status == PaymentStatus.REVERSED:
        return ConsentEventKind.REFUNDED
    was_said = any(item.billing == Billing.BILLED and item.source != Source.DECISION for item in evidence)
    is_reopened = payment.attempt and payment.status in UNSETTLED and not payment.holds_period
    return ConsentEventKind.IN_DOUBT if was_said or is_reopened else ConsentEventKind.NOT_PAID


def note_standing(
    records: ConsentLog,
    owner: Subscription,
    payment: Payment,
    evidence: Sequence[Evidence],
    standing: ConsentEventKind,
    heard_at: datetime,
) -> bool:
    """Returns whether that was news."""
    known = [latest.kind for _, latest in payments_in(records.about(owner)) if latest.source_id == payment.id]
    if standing == (known[0] if known else ConsentEventKind.NOT_PAID):
        return False
    is_first = payment.id == owner.first_payment_id
    entry = records.draft_about(
        standing,
        owner,
        at=heard_at if is_first and not payment.called_at else _charged_at(payment, evidence),
        recorded_at=heard_at,
        how=FIRST_PAYMENT if is_first else None,
        source_id=payment.id,
        amount=payment.amount,
        first_day=payment.period,
        until=payment.period_end,
    )
    records.add([entry])
    return True


def _charged_at(payment: Payment, evidence: Sequence[Evidence]) -> datetime:
    """Our call's time, since a statement has only a day. A call assumed after a restore is stamped late."""
    called_at = payment.called_at or payment.created_at
    return min(called_at, payment.billed_at or called_at) if was_assumed_sent(evidence) else called_at


def due_back(record: Sequence[ConsentEvent]) -> dict[str, Refusal]:
    """The billed payments that the rule would now refuse."""
    return {
        first.source_id: reason
        for first, latest in payments_in(record)
        if first.source_id and latest.kind in (ConsentEventKind.PAID, ConsentEventKind.REFUNDED)
        if (reason := refusal(record, charge_made(first))) and reason in REASONS
    }


def review(subscriber: Subscriber, auto_approve: bool = True) -> None:
    """Proposes and dismisses until the reversals are those that the rule calls for.

    Without `auto_approve`, no proposal is approved automatically.
    """
    runtime, tx = subscriber.records.runtime, subscriber.records.tx
    owners = {row.id: row for row in subscriber.subscriptions}
    # Oldest first, since giving one back can take away the reason to give back a later one.
    paid = [first for first, _ in payments_in(subscriber.record) if first.subscription_id in owners]
    reversals = {
        row.payment_id: row for row in tx.where_in(Reversal, "payment_id", [e.source_id for e in paid])
    }
    refused = due_back(subscriber.record)
    for payment_id in (entry.source_id or "" for entry in paid):
        if payment_id not in refused and not _can_be_withdrawn(reversals.get(payment_id)):
            continue
        payment = lock_payments(tx, [payment_id])[payment_id]
        if payment.status != PaymentStatus.BILLED:
            continue
        evidence = evidence_of(tx, [payment_id])[payment_id]
        waits = not auto_approve or bool(judge(payment, evidence).cases)
        _align(runtime, tx, payment, refused.get(payment_id), waits)
        if _note_as_it_stands(subscriber.records, owners[payment.subscription_id or ""], payment):
            refused = due_back(subscriber.record)
    subscriber.records.save()


def _align(runtime: Runtime, tx: Transaction, payment: Payment, refused: Refusal | None, waits: bool) -> None:
    reversal = reversals_of(tx, [payment.id]).get(payment.id)
    if refused:
        is_second_sign_up = refused == Refusal.ALREADY_PAID and payment.method == Method.ONE_CLICK
        reason = ReversalReason.DUPLICATE_SUBSCRIPTION if is_second_sign_up else REASONS[refused]
        propose(runtime, tx, payment, reversal, reason, waits, EXPLANATIONS[refused])
    elif reversal and _can_be_withdrawn(reversal):
        if payment.delivered is False:
            still = {"reason": ReversalReason.BILLED_NOT_DELIVERED, "note": None}
            set_status(runtime, tx, reversal, ReversalStatus(reversal.status), **still)
        else:
            note = NO_LONGER_REFUSED
            set_status(runtime, tx, reversal, ReversalStatus.DISMISSED, decided_by=RECONCILER, note=note)


def _can_be_withdrawn(reversal: Reversal | None) -> bool:
    return (
        reversal is not None
        and reversal.reason in _OURS
        and reversal.status in (ReversalStatus.PROPOSED, ReversalStatus.APPROVED)
        and reversal.decided_by in (None, RECONCILER)
    )


def _note_as_it_stands(records: ConsentLog, owner: Subscription, payment: Payment) -> bool:
    evidence = evidence_of(records.tx, [payment.id])[payment.id]
    standing = standing_of(payment, evidence, reversals_of(records.tx, [payment.id]).get(payment.id))
    return note_standing(records, owner, payment, evidence, standing, records.runtime.clock.now())


def follow_refund_decision(runtime: Runtime, tx: Transaction, payment: Payment) -> None:
    """A person has asked for, approved or dismissed its reversal. The payment is locked."""
    if payment.subscription_id and payment.msisdn:
        subscriber = load_subscribers(runtime, tx, payment.merchant, [payment.msisdn], True)[payment.msisdn]
        owner = next(row for row in subscriber.subscriptions if row.id == payment.subscription_id)
        if _note_as_it_stands(subscriber.records, owner, payment):
            review(subscriber)
