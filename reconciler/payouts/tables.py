from datetime import date, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, column, json_value, moment, partial_index


class Payout(Row):
    """Money that a gateway has paid into the bank. It is negative where the gateway has collected it."""

    __tablename__ = "payouts"
    __table_args__ = (
        sa.CheckConstraint("amount <> 0", name="amount"),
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
    seen_as: dict[str, Any] | None = json_value(default=None)
    """Once a file has shown it: the bank's own `day`, its `parts` if they are known, and its references."""

    @property
    def bank_day(self) -> date:
        return date.fromisoformat(self.seen_as["day"]) if self.seen_as else self.day


class CreditState(StrEnum):
    SETTLED = "settled"
    ASKED = "asked"
    """It may be one that is recorded already, and waits for a person."""
    SAME = "same"
    """A person has said that it is."""


class BankCredit(Row):
    """What one file has said of one credit from a gateway."""

    __tablename__ = "bank_credits"
    __table_args__ = (sa.Index(None, "day"), sa.Index(None, "state"))

    id: str = Field(primary_key=True)
    bank_file_id: str
    kind: str
    merchant: str
    gateway: str
    day: date
    amount: int = big_integer()
    currency: str
    parts: list[int] = json_value()
    reference: str | None = None
    named_by: str = ""
    is_repeat: bool = False
    state: CreditState = column(sa.String, default=CreditState.SETTLED)
    payout_id: str | None = None
    """The one that was made from it."""
    created_at: datetime = moment()
