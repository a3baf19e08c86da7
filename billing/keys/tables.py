from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, column, json_value, moment


class Role(StrEnum):
    MERCHANT = "merchant"
    FINANCE = "finance"
    SUPPORT = "support"
    AUDITOR = "auditor"
    TOTALS = "totals"


class ApiKey(Row):
    """A key, or a person who has signed in through the organisation and has no secret here."""

    __tablename__ = "api_keys"
    __table_args__ = (sa.CheckConstraint("role <> 'merchant' OR merchant IS NOT NULL", name="merchant"),)

    id: str = Field(primary_key=True)
    """The key's first characters, which are safe to show."""
    digest: str = Field(unique=True)
    role: Role = column(sa.String)
    merchant: str | None = None
    """The only one that it sees."""
    name: str | None = None
    created_at: datetime = moment()
    revoked_at: datetime | None = moment(default=None)
    groups: list[str] | None = json_value(default=None)
    """A person's groups that gave a role at the last sign-in. None for a key."""
