from datetime import datetime

from sqlmodel import Field

from billing.store.rows import Row, moment


class IdempotencyKey(Row):
    __tablename__ = "idempotency_keys"

    merchant: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    fingerprint: str
    object_id: str


class RateLimit(Row):
    __tablename__ = "rate_limits"

    id: str = Field(primary_key=True)
    """The gateway account's name."""
    next_slot_at: datetime = moment()
