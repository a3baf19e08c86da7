from datetime import date, datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, column, moment, partial_index


class AdjustmentKind(StrEnum):
    """Each is booked as the ledger's kind of the same name."""

    OPENING_BALANCE = "opening_balance"
    FEE_DIFFERENCE = "fee_difference"
    WRITE_OFF = "write_off"
    GOODWILL = "goodwill"


class AdjustmentStatus(StrEnum):
    PROPOSED = "proposed"
    """It waits for a second person, and is not in the books."""
    BOOKED = "booked"
    UNDONE = "undone"


class Adjustment(Row):
    __tablename__ = "adjustments"
    __table_args__ = (
        sa.CheckConstraint("amount <> 0", name="amount"),
        sa.Index(None, "created_at", "id"),
        partial_index(
            "uq_adjustments_reference", "gateway", "reference", where="undone_at IS NULL", unique=True
        ),
    )

    id: str = Field(primary_key=True)
    kind: AdjustmentKind = column(sa.String)
    status: AdjustmentStatus = column(sa.String)
    merchant: str
    gateway: str
    payment_id: str | None = Field(default=None, foreign_key="payments.id")
    day: date
    amount: int = big_integer()
    currency: str
    vat_terms: str = ""
    reference: str
    note: str | None = None
    recorded_by: str
    approved_by: str | None = None
    created_at: datetime = moment()
    undo_asked_by: str | None = None
    """The first of the two people that undoing a large one needs."""
    undone_at: datetime | None = moment(default=None)
    undone_by: str | None = None
    undo_note: str | None = None


WAITING = (Adjustment.c.status == AdjustmentStatus.PROPOSED) | (
    (Adjustment.c.status == AdjustmentStatus.BOOKED) & Adjustment.c.undo_asked_by.is_not(None)
)
"""For a second person, to approve it or to undo it."""
