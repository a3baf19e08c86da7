from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, check_one_of, column, moment, partial_index


class ReversalStatus(StrEnum):
    PROPOSED = "proposed"
    APPROVED = "approved"
    SUBMITTED = "submitted"
    MANUAL = "manual"
    COMPLETED = "completed"
    DISMISSED = "dismissed"


class ReversalReason(StrEnum):
    REQUESTED = "requested"
    BILLED_NOT_DELIVERED = "billed_not_delivered"
    DUPLICATE_SUBSCRIPTION = "duplicate_subscription"
    PERIOD_PAID_TWICE = "period_paid_twice"
    CHARGED_AFTER_CANCELLATION = "charged_after_cancellation"
    PRICE_NOT_NOTIFIED = "price_not_notified"
    IMPORT_UNDONE = "import_undone"
    PAYMENT_CANCELED = "payment_canceled"


class PaidFrom(StrEnum):
    GATEWAY = "gateway"
    BANK = "bank"


class Reversal(Row):
    __tablename__ = "reversals"
    __sentences__ = ("detail", "note")
    __table_args__ = (
        check_one_of("status", ReversalStatus),
        sa.Index(None, "status", "created_at", "id"),
        sa.Index(None, "created_at", "id"),
        partial_index("ix_reversals_due", "gateway", "due_at", where="due_at IS NOT NULL"),
    )

    id: str = Field(primary_key=True)
    payment_id: str = Field(foreign_key="payments.id", unique=True)
    merchant: str
    gateway: str
    amount: int = big_integer()
    currency: str
    status: ReversalStatus = column(sa.String)
    reason: ReversalReason = column(sa.String)
    detail: str | None = None
    """Why it is manual."""
    reference: str | None = None
    paid_from: PaidFrom | None = column(sa.String, default=None)
    """Of one that was completed by hand."""
    decided_by: str | None = None
    first_approved_by: str | None = None
    """Where it takes two people. It stays proposed until the second."""
    bulk_total: int | None = big_integer(default=None)
    """Of one that was asked for with many others: their sum, which the second approval goes by."""
    note: str | None = None
    created_at: datetime = moment()
    updated_at: datetime = moment()

    due_at: datetime | None = moment(default=None)
    lease_token: str | None = None
    tries: int = 0
    accepted: bool = False
    """The gateway has taken the request, so only its proof is awaited."""

    @property
    def at_stake(self) -> int:
        return self.bulk_total or self.amount
