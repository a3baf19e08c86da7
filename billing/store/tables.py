from datetime import datetime

from sqlmodel import Field

from billing.store.records import Record, moment


class IdempotencyKey(Record, table=True):
    __tablename__ = "idempotency_keys"

    merchant: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    fingerprint: str
    object_id: str


class RateLimit(Record, table=True):
    __tablename__ = "rate_limits"

    id: str = Field(primary_key=True)
    """The gateway account's name."""
    next_slot_at: datetime = moment()
