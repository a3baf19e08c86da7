"""An event as merchants see it, in a webhook and in the API."""

import json
from datetime import datetime
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

from billing.webhooks.tables import Event, WebhookStatus


class WebhookBody(BaseModel):
    id: str
    type: str
    timestamp: datetime
    data: dict[str, Any]


class EventView(WebhookBody):
    merchant: str
    object_id: str
    webhook_status: WebhookStatus | None
    next_attempt_at: datetime | None


def view_event(event: Event) -> EventView:
    renamed = {"timestamp": event.created_at, "next_attempt_at": event.due_at}
    return EventView.model_validate(vars(event) | renamed | {"data": json.loads(event.data)})


def webhook_body(event: Event) -> bytes:
    """A `WebhookBody`. Its data is stored as JSON, and is not read only to be written again."""
    head = to_json({"id": event.id, "type": event.type, "timestamp": event.created_at})
    return b'%b,"data":%b}' % (head[:-1], event.data.encode())
