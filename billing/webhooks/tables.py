import hashlib
from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, column, moment, partial_index, serial_key


class WebhookStatus(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    FAILED = "failed"


class Event(Row):
    __tablename__ = "events"
    __table_args__ = (
        sa.Index(None, "merchant", "created_at", "id"),
        sa.Index(None, "created_at", "id"),
        sa.Index(None, "object_id"),
        partial_index("ix_events_due", "merchant", "due_at", where="due_at IS NOT NULL"),
    )

    id: str = Field(primary_key=True)
    merchant: str
    type: str
    object_id: str
    data: str
    """The object as JSON, as it was when the event happened."""
    created_at: datetime = moment()

    webhook_status: WebhookStatus | None = column(sa.String, default=None)
    """None where the merchant had no webhook address."""
    due_at: datetime | None = moment(default=None)
    give_up_at: datetime | None = moment(default=None)
    lease_token: str | None = None
    tries: int = 0


class WebhookAttempt(Row):
    __tablename__ = "webhook_attempts"
    __table_args__ = (sa.Index(None, "event_id"),)

    id: int = serial_key()
    event_id: str = Field(foreign_key="events.id", ondelete="CASCADE")
    attempted_at: datetime = moment()
    duration_ms: int
    http_status: int | None = None
    error: str | None = None
    """None means delivered."""
    retry_after: datetime | None = moment(default=None)
    """The endpoint asked not to be called again before this."""

    @property
    def says_gone(self) -> bool:
        return self.http_status == 410


class EndpointHealth(Row):
    """How a merchant's endpoint has been answering, as all nodes see it."""

    __tablename__ = "webhook_endpoints"

    id: str = Field(primary_key=True)
    """The merchant."""
    failures_in_a_row: int = 0
    paused_until: datetime | None = moment(default=None)
    gone_address: str | None = None
    """A digest of the address that answered 410, since an address may hold a secret."""

    def mark_gone(self, url: str) -> None:
        self.gone_address = _digest(url)

    def is_gone(self, url: str) -> bool:
        return self.gone_address == _digest(url)


def _digest(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()
