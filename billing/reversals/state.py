"""Changing a reversal's status, always with its event. Its payment or its subscription must be locked."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from billing.payments.tables import Payment
from billing.payments.transitions import lock_payments
from billing.reversals.tables import PaidFrom, Reversal, ReversalReason, ReversalStatus
from billing.runtime import Runtime
from billing.sentences import Said
from billing.store.transaction import Transaction
from billing.webhooks.events import emit


class ReversalView(BaseModel):
    id: str
    payment_id: str
    status: ReversalStatus
    reason: ReversalReason
    amount: int
    currency: str
    merchant: str
    gateway: str
    detail: Said | None
    reference: str | None
    paid_from: PaidFrom | None
    decided_by: str | None
    first_approved_by: str | None = Field(description="Set where a second person must, or had to, approve")
    note: Said | None
    created_at: datetime
    updated_at: datetime


def view_reversal(reversal: Reversal) -> ReversalView:
    return ReversalView.model_validate(vars(reversal))


def lock_for_reversal(runtime: Runtime, tx: Transaction, payment_ids: Collection[str]) -> dict[str, Payment]:
    """With their subscriptions, whose holder can propose a reversal without waiting for its payment."""
    payments = lock_payments(tx, payment_ids)
    runtime.wiring.lock_owners(tx, payments.values(), [])
    return payments


def reversals_of(tx: Transaction, payment_ids: Sequence[str]) -> dict[str, Reversal]:
    return {
        reversal.payment_id: reversal
        for reversal in tx.where_in(Reversal, "payment_id", payment_ids, lock=True)
    }


def start_reversal(
    runtime: Runtime,
    tx: Transaction,
    payment: Payment,
    earlier: Reversal | None,
    status: ReversalStatus,
    **columns: Any,
) -> Reversal:
    """A payment has one reversal for life, so an `earlier` one is taken up again."""
    if earlier is not None:
        set_status(runtime, tx, earlier, status, **{"note": None} | columns)
        return earlier
    now = runtime.clock.now()
    reversal = Reversal(
        id=runtime.new_id(),
        payment_id=payment.id,
        merchant=payment.merchant,
        gateway=payment.gateway,
        amount=payment.amount,
        currency=payment.currency,
        status=status,
        created_at=now,
        updated_at=now,
        due_at=now if status is ReversalStatus.APPROVED else None,
        **columns,
    )
    tx.insert(Reversal, [reversal])
    if not (payment.is_history and status is ReversalStatus.COMPLETED):
        emit(runtime, tx, [(f"reversal.{status}", view_reversal(reversal))])
    return reversal


def set_status(
    runtime: Runtime, tx: Transaction, reversal: Reversal, status: ReversalStatus, **columns: Any
) -> None:
    now = runtime.clock.now()
    reversal.status, reversal.updated_at = status, now
    if status is ReversalStatus.APPROVED:
        reversal.due_at, reversal.lease_token, reversal.tries, reversal.accepted = now, None, 0, False
        reversal.detail = None
    elif status is not ReversalStatus.SUBMITTED:
        reversal.due_at, reversal.lease_token = None, None
    if status is ReversalStatus.DISMISSED:
        reversal.first_approved_by = reversal.bulk_total = None
    vars(reversal).update(columns)
    tx.save([reversal])
    emit(runtime, tx, [(f"reversal.{status}", view_reversal(reversal))])
