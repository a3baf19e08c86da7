from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.records import Record, column, moment


class Role(StrEnum):
    MERCHANT = "merchant"
    FINANCE = "finance"


class ApiKey(Record, table=True):
    __tablename__ = "api_keys"
    __table_args__ = (sa.CheckConstraint("(role = 'merchant') = (merchant IS NOT NULL)", name="merchant"),)

    id: str = Field(primary_key=True)
    """The key's first characters, which are safe to show."""
    digest: str = Field(unique=True)
    role: Role = column(sa.String)
    merchant: str | None = None
    name: str | None = None
    created_at: datetime = moment()
    revoked_at: datetime | None = moment(default=None)
