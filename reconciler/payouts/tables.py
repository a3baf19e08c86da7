from datetime import date, datetime

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, json_value, moment, partial_index


class Payout(Row):
    """Money that a gateway has paid into the bank."""

    __tablename__ = "payouts"
    __table_args__ = (
        sa.CheckConstraint("amount > 0", name="amount"),
        sa.Index(None, "created_at", "id"),
        partial_index(
            "uq_payouts_reference", "gateway", "reference", "currency", where="undone_at IS NULL", unique=True
        ),
    )

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    day: date
    amount: int = big_integer()
    currency: str
    reference: str
    note: str | None = None
    recorded_by: str
    created_at: datetime = moment()
    undone_at: datetime | None = moment(default=None)
    undone_by: str | None = None
    undo_note: str | None = None
    bank_file_id: str | None = None
    """Shared by the payouts that one import recorded."""
    seen_as: dict[str, str] | None = json_value(default=None)
    """The bank's own day for it, and its reference in each kind of file that has shown it."""
