from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, check_one_of, column, moment, serial_key

HOLDS_LOCK = "holds"
"""Taken to place or release a hold, and so before a `renewals_held` case."""


class CaseKind(StrEnum):
    BILLING_UNKNOWN = "billing_unknown"
    DELIVERED_NOT_BILLED = "delivered_not_billed"
    CONFLICTING_EVIDENCE = "conflicting_evidence"
    AMOUNT_MISMATCH = "amount_mismatch"
    UNREADABLE_CALLBACK = "unreadable_callback"
    UNMATCHED_CALLBACK = "unmatched_callback"
    GATEWAY_CREDENTIALS = "gateway_credentials"
    REVERSAL_UNCONFIRMED = "reversal_unconfirmed"
    MISSING_LOCALLY = "missing_locally"
    MISSING_ON_STATEMENT = "missing_on_statement"
    STATUS_MISMATCH = "status_mismatch"
    DUPLICATE = "duplicate"
    DUPLICATE_SUBSCRIPTION = "duplicate_subscription"
    POSSIBLE_STOP = "possible_stop"
    ABOVE_MAX_AMOUNT = "above_max_amount"
    RENEWALS_HELD = "renewals_held"
    DAMAGED_ROW = "damaged_row"


class CaseStatus(StrEnum):
    OPEN = "open"
    RESOLVED = "resolved"


class Case(Row):
    __tablename__ = "cases"
    __sentences__ = ("detail", "note")
    __table_args__ = (
        check_one_of("status", CaseStatus),
        sa.UniqueConstraint("subject", "kind"),
        sa.Index(None, "status", "created_at", "id"),
        sa.Index(None, "created_at", "id"),
        sa.Index(None, "payment_id"),
    )

    id: str = Field(primary_key=True)
    kind: CaseKind = column(sa.String)
    subject: str
    """What it is about: a payment's id, or a tagged name such as `callback:17`."""
    status: CaseStatus = column(sa.String, default=CaseStatus.OPEN)
    merchant: str
    gateway: str
    payment_id: str | None = Field(default=None, foreign_key="payments.id")
    detail: str
    evidence_id: int | None = big_integer(default=None)
    """Set on cases that a verdict calls for. Newer evidence of the same kind reopens the case."""
    created_at: datetime = moment()
    resolved_at: datetime | None = moment(default=None)
    resolved_by: str | None = None
    note: str | None = None


class Decision(Row):
    """Who did what to a case, a reversal or the books, when and why. Rows are only added."""

    __tablename__ = "decisions"
    __sentences__ = ("note",)

    id: int = serial_key()
    object_id: str = Field(index=True)
    action: str
    actor: str
    note: str | None = None
    created_at: datetime = moment()
