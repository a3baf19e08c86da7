"""A message as merchants see it, in responses and in events."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel

from billing.facts import FailureCode
from billing.messages.automatic import Occasion
from billing.messages.tables import Message, MessageStatus


class MessageView(BaseModel):
    id: str
    status: MessageStatus
    failure_code: FailureCode | None
    failure_detail: str | None
    msisdn: str | None
    text: str | None
    sender: str | None
    validity_minutes: int | None
    options: dict[str, Any]
    segments: int
    cost: str | None
    occasion: Occasion | None
    merchant: str
    gateway: str
    send_at: datetime | None
    sent_at: datetime | None
    created_at: datetime


def view_message(message: Message) -> MessageView:
    return MessageView.model_validate(vars(message) | {"options": message.options or {}})
