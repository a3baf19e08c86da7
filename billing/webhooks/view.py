"""An event as merchants see it, in a webhook and in the API."""

import json
from datetime import datetime
from typing import Any

from pydantic import BaseModel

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
    return view_event(event).model_dump_json(include=set(WebhookBody.model_fields)).encode()
