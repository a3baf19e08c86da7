"""Keeping the consent log true to each payment, and proposing the refunds that the rule calls for."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from billing.cases.desk import RECONCILER
from billing.facts import Billing, Method, Source
from billing.payments.evidence import evidence_of
from billing.payments.steps import was_assumed_sent
from billing.payments.tables import CHARGED, UNSETTLED, Evidence, Payment, PaymentStatus
from billing.payments.verdict import PaymentTransition, Verdict, judge
from billing.reversals.decisions import NOT_APPROVED
from billing.reversals.proposals import NO_LONGER_REFUSED, propose
from billing.reversals.state import reversals_of, set_status
from billing.reversals.tables import Reversal, ReversalReason, ReversalStatus
from billing.runtime import Runtime
from billing.store.claims import LEASE
from billing.store.transaction import Transaction
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import EXPLANATIONS, Refusal, due_back
from billing.subscriptions.rules.lifecycle import wait_for_kept_days
from billing.subscriptions.rules.subscriber import Subscriber, payments_in
from billing.subscriptions.tables import EXTERNAL, FIRST_PAYMENT
from billing.subscriptions.tables import ConsentEventKind as Kind

_REASONS = {
    Refusal.STOPPED: ReversalReason.CHARGED_AFTER_CANCELLATION,
    Refusal.CANCELED: ReversalReason.CHARGED_AFTER_CANCELLATION,
    Refusal.ALREADY_PAID: ReversalReason.PERIOD_PAID_TWICE,
    Refusal.PRICE_NOT_NOTIFIED: ReversalReason.PRICE_NOT_NOTIFIED,
    Refusal.IMPORT_UNDONE: ReversalReason.IMPORT_UNDONE,
}
_OURS = (*_REASONS.values(), ReversalReason.DUPLICATE_SUBSCRIPTION)
_ERASED = "It proved to be billed after its subscriber was erased, so nothing shows that it was allowed."


def log_payment(
    subscriber: Subscriber,
    payment: Payment,
    evidence: Sequence[Evidence],
    reversal: Reversal | None,
    heard_at: datetime | None = None,
) -> Kind | None:
    """Logs how the payment stands, and returns that, unless the log says so already."""
    standing, heard_at = _standing_of(payment, evidence, reversal), heard_at or subscriber.now
    known = next((last for _, last in payments_in(subscriber.events) if last.source_id == payment.id), None)
    is_external = payment.method == Method.EXTERNAL
    has_moved = (
        is_external
        and known
        and (known.subscription_id, known.first_day, known.until)
        != (payment.subscription_id, payment.period, payment.period_end)
    )
    if standing == (known.kind if known else Kind.NOT_PAID) and not has_moved:
        return None
    owner = subscriber.subscription(payment.subscription_id)
    is_first = payment.id == owner.first_payment_id
    subscriber.log(
        standing,
        owner,
        at=heard_at if is_first and not payment.called_at else _charged_at(payment, evidence),
        recorded_at=heard_at,
        how=FIRST_PAYMENT if is_first else EXTERNAL if is_external else None,
        source_id=payment.id,
        amount=payment.amount,
        first_day=payment.period,
        until=payment.period_end,
    )
    if standing == Kind.PAID and not is_external:
        wait_for_kept_days(subscriber, owner)
    return standing


def _standing_of(payment: Payment, evidence: Sequence[Evidence], reversal: Reversal | None) -> Kind:
    if payment.status == PaymentStatus.BILLED:
        return Kind.REFUNDED if reversal and reversal.status not in NOT_APPROVED else Kind.PAID
    if payment.status == PaymentStatus.REVERSED:
        return Kind.REFUNDED
    if payment.method == Method.EXTERNAL:
        return Kind.IN_DOUBT if payment.status in UNSETTLED else Kind.NOT_PAID
    was_said = any(item.billing == Billing.BILLED and item.source != Source.DECISION for item in evidence)
    is_reopened = payment.attempt and payment.status in UNSETTLED and not payment.holds_period
    return Kind.IN_DOUBT if was_said or is_reopened else Kind.NOT_PAID


def _charged_at(payment: Payment, evidence: Sequence[Evidence]) -> datetime:
    """Our call's time, since a statement has only a day. A call assumed after a restore is stamped late."""
    called_at = payment.called_at or payment.created_at
    if was_assumed_sent(evidence):
        return min(called_at, payment.billed_at or called_at)
    # A retry that a restore has lost is only asked about, and its gateway then names an earlier time.
    polled = (e.occurred_at for e in evidence if e.source == Source.POLL and e.billing == Billing.BILLED)
    if any(at and at < payment.created_at - LEASE for at in polled):
        return called_at
    if not payment.called_at or any(
        e.source == Source.SUBMIT and e.billing != Billing.SILENT for e in evidence
    ):
        return called_at
    # With no reply on record, it is only known when the call was announced. It counts as late as can be.
    heard_at = (e.received_at for e in evidence if e.source != Source.SERVICE and e.billing != Billing.SILENT)
    return max(called_at, min([called_at + LEASE, *heard_at]))


def review(repository: Repository, subscriber: Subscriber, auto_approve: bool = True) -> None:
    """Proposes and dismisses until the reversals are those that the rule calls for, and then saves."""
    runtime, tx, owners = repository.runtime, repository.tx, {row.id for row in subscriber.subscriptions}
    # Oldest first, since giving one back can take away the reason to give back a later one.
    paid = [first.source_id for first, _ in payments_in(subscriber.events) if first.subscription_id in owners]
    reversals = {row.payment_id: row for row in tx.where_in(Reversal, "payment_id", paid)}
    refused = due_back(subscriber)
    for payment_id in filter(None, paid):
        if payment_id not in refused and not _can_be_withdrawn(reversals.get(payment_id)):
            continue
        # Not locked: its holder may be waiting for this subscriber, and will then see what is done here.
        (payment,) = tx.where_in(Payment, "id", [payment_id])
        if payment.status != PaymentStatus.BILLED:
            continue
        evidence = evidence_of(tx, [payment_id])[payment_id]
        _align(runtime, tx, payment, judge(payment, evidence), refused.get(payment_id), auto_approve)
        if payment.subscription_id and _log_as_it_stands(tx, subscriber, payment):
            refused = due_back(subscriber)
    repository.save(subscriber)


def review_if_due_back(
    runtime: Runtime, tx: Transaction, subscribers: Iterable[Subscriber], also: Iterable[Subscriber] = ()
) -> None:
    """For a batch, where few need it, and each may have been loaded in part."""
    wanted = {(one.merchant, one.msisdn) for one in (*filter(due_back, subscribers), *also)}
    for merchant, msisdn in sorted(wanted):
        repository = Repository(runtime, tx)
        review(repository, repository.hold(merchant, [msisdn])[msisdn])


def propose_for_erased(runtime: Runtime, tx: Transaction, changes: Iterable[PaymentTransition]) -> None:
    """For payments whose log is gone. They counted as unpaid until their subscriptions ended."""
    for change in changes:
        payment = change.payment
        is_new = payment.status == PaymentStatus.BILLED and change.status_before not in CHARGED
        if is_new and not payment.canceled_at:  # or else it goes back anyway
            earlier = reversals_of(tx, [payment.id]).get(payment.id)
            propose(runtime, tx, payment, earlier, ReversalReason.CHARGED_AFTER_CANCELLATION, True, _ERASED)


def propose_for_erased_members(runtime: Runtime, tx: Transaction, subscription_ids: Sequence[str]) -> None:
    """Of an import that is undone. With no log to show a consent of their own, a person must approve."""
    payments = tx.where_in(Payment, "subscription_id", subscription_ids, lock=True)
    reversals, note = reversals_of(tx, [one.id for one in payments]), EXPLANATIONS[Refusal.IMPORT_UNDONE]
    for payment in payments:
        if payment.status == PaymentStatus.BILLED and payment.method != Method.EXTERNAL:
            propose(runtime, tx, payment, reversals.get(payment.id), ReversalReason.IMPORT_UNDONE, True, note)


def _align(
    runtime: Runtime,
    tx: Transaction,
    payment: Payment,
    verdict: Verdict,
    refused: Refusal | None,
    auto_approve: bool,
) -> None:
    reversal = reversals_of(tx, [payment.id]).get(payment.id)
    if refused:
        is_second_sign_up = refused == Refusal.ALREADY_PAID and payment.method == Method.ONE_CLICK
        reason = ReversalReason.DUPLICATE_SUBSCRIPTION if is_second_sign_up else _REASONS[refused]
        waits = not auto_approve or bool(verdict.cases)
        propose(runtime, tx, payment, reversal, reason, waits, EXPLANATIONS[refused])
    elif reversal and _can_be_withdrawn(reversal):
        if verdict.propose_reversal:
            still = {"reason": ReversalReason.BILLED_NOT_DELIVERED, "note": None}
            set_status(runtime, tx, reversal, reversal.status, **still)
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


def _log_as_it_stands(tx: Transaction, subscriber: Subscriber, payment: Payment) -> Kind | None:
    evidence = evidence_of(tx, [payment.id])[payment.id]
    return log_payment(subscriber, payment, evidence, reversals_of(tx, [payment.id]).get(payment.id))


def follow_refund_decision(runtime: Runtime, tx: Transaction, payment: Payment) -> None:
    """A person has asked for, approved or dismissed its reversal. The payment is locked."""
    if payment.subscription_id and payment.msisdn:
        repository = Repository(runtime, tx)
        subscriber = repository.hold(payment.merchant, [payment.msisdn])[payment.msisdn]
        if _log_as_it_stands(tx, subscriber, payment):
            review(repository, subscriber)
