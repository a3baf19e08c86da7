from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, column, moment


class HoldStatus(StrEnum):
    ACTIVE = "active"
    RELEASED = "released"


class HoldReason(StrEnum):
    REQUESTED = "requested"
    IMPORT_UNDO = "import_undo"
    MASS_DECLINE = "mass_decline"
    UNUSUAL_PRICE = "unusual_price"
    COPY = "copy"


SCOPE = ("merchant", "gateway", "plan", "import_id", "msisdn")


class Hold(Row):
    """It covers the charges that fit each column of `SCOPE` that it has."""

    __tablename__ = "holds"
    __sentences__ = ("note", "release_note")
    __table_args__ = (sa.Index(None, "status"), sa.Index(None, "created_at", "id"))

    id: str = Field(primary_key=True)
    status: HoldStatus = column(sa.String, default=HoldStatus.ACTIVE)
    reason: HoldReason = column(sa.String)
    merchant: str | None = None
    gateway: str | None = None
    plan: str | None = None
    import_id: str | None = None
    msisdn: str | None = None
    price_id: str | None = None
    """The price change that caused it."""
    note: str
    created_by: str
    created_at: datetime = moment()
    released_by: str | None = None
    released_at: datetime | None = moment(default=None)
    release_note: str | None = None

    @property
    def scope(self) -> dict[str, str]:
        return {name: value for name in SCOPE if (value := getattr(self, name))}

    @property
    def spares_orders(self) -> bool:
        """Declined renewals say nothing of what a customer has just asked for."""
        return self.reason == HoldReason.MASS_DECLINE

    def covers(self, **charge: str | None) -> bool:
        return all(charge.get(name) == value for name, value in self.scope.items())
