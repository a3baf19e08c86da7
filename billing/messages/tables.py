from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.facts import Delivery, FailureCode
from billing.store.rows import Row, check_one_of, column, json_value, moment, partial_index


class MessageStatus(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    FAILED = "failed"
    UNKNOWN = "unknown"
    CANCELED = "canceled"


class Message(Row):
    __tablename__ = "messages"
    __table_args__ = (
        check_one_of("status", MessageStatus),
        sa.Index(None, "created_at", "id"),
        sa.Index(None, "merchant", "created_at", "id"),
        sa.Index(None, "msisdn"),
        sa.Index(None, "sent_at"),
        partial_index("ix_messages_gateway_ref", "gateway_ref", where="gateway_ref IS NOT NULL"),
        partial_index("ix_messages_due", "gateway", "due_at", where="due_at IS NOT NULL"),
        partial_index("ix_messages_deadline", "deadline_at", where="deadline_at IS NOT NULL"),
    )

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    occasion: str | None = None
    """What made the service send it. None for a merchant's own message."""
    subscription_id: str | None = None
    """What a notice is about."""
    msisdn: str | None = None
    text: str | None = None
    """None, like the number, once it has been erased."""
    segments: int
    sender: str | None = None
    validity_minutes: int | None = None
    options: dict[str, Any] | None = json_value(default=None)
    in_reply_to: str | None = None
    send_at: datetime | None = moment(default=None)
    created_at: datetime = moment()

    # The outcome, kept here to be listed and filtered.
    status: MessageStatus = column(sa.String, default=MessageStatus.PENDING)
    failure_code: FailureCode | None = column(sa.String, default=None)
    failure_detail: str | None = None
    cost: str | None = None
    """An exact decimal, in the account's own unit."""

    # The work still to do.
    gateway_ref: str | None = None
    due_at: datetime | None = moment(default=None)
    """Set for as long as it waits to be sent, and only then can it be changed."""
    send_by: datetime = moment()
    tries: int = 0
    sent_at: datetime | None = moment(default=None)
    """Set before the call, and cleared only when the gateway surely did not take it."""
    accepted_at: datetime | None = moment(default=None)
    """When we first knew that the gateway had it."""
    deadline_at: datetime | None = moment(default=None)
    """When silence makes it unknown."""


class MessageEvidence(Row):
    """One thing said about a message. Rows are only ever added, under the message's lock."""

    __tablename__ = "message_evidence"

    message_id: str = Field(foreign_key="messages.id", primary_key=True)
    fingerprint: str = Field(primary_key=True)
    received_at: datetime = moment()
    delivery: Delivery = column(sa.String)
    failure_code: FailureCode | None = column(sa.String, default=None)
    code: str = ""
    detail: str = ""
    part: int | None = None
    parts: int | None = None
    cost: str | None = None
