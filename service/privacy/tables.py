from datetime import datetime

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, moment


class Lookup(Row):
    """That a person looked at a subscriber."""

    __tablename__ = "lookups"
    __table_args__ = (sa.Index(None, "created_at", "id"), sa.Index(None, "msisdn"))

    id: str = Field(primary_key=True)
    actor: str
    merchant: str | None = None
    """Set if they could see only this one."""
    msisdn: str | None = None
    """None for a number that nothing else here holds. Erasure finds it as it finds any mention."""
    created_at: datetime = moment()
