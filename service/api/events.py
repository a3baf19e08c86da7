from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

from apiflask import APIBlueprint
from pydantic import BaseModel, create_model

from billing.holds.holding import HoldView
from billing.holds.tables import HoldStatus
from billing.keywords.inbound import InboundView
from billing.messages.tables import MessageStatus
from billing.messages.view import MessageView
from billing.payments.tables import PaymentStatus
from billing.payments.view import PaymentView
from billing.reversals.state import ReversalView
from billing.reversals.tables import ReversalStatus
from billing.subscriptions.schemas import SubscriptionView
from billing.subscriptions.tables import SubscriptionStatus
from billing.webhooks import delivery
from billing.webhooks.tables import Event, WebhookAttempt, WebhookStatus
from billing.webhooks.view import EventView, WebhookBody, view_event
from service.web.context import find, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_KEY, route

blueprint = APIBlueprint("events", __name__, url_prefix="/v1/events")


EVENT_TYPES = (
    *(f"payment.{status}" for status in PaymentStatus if status is not PaymentStatus.PENDING),
    *(f"reversal.{status}" for status in ReversalStatus),
    *(f"subscription.{status}" for status in SubscriptionStatus),
    "subscription.updated",
    *(f"message.{status}" for status in MessageStatus if status is not MessageStatus.PENDING),
    "inbound.received",
    *(f"hold.{status}" for status in HoldStatus),
)
_DATA = {
    "payment": PaymentView,
    "reversal": ReversalView,
    "subscription": SubscriptionView,
    "message": MessageView,
    "inbound": InboundView,
    "hold": HoldView,
}


def _bodies() -> Iterator[tuple[str, type[BaseModel]]]:
    for subject, view in _DATA.items():
        types = tuple(name for name in EVENT_TYPES if name.startswith(f"{subject}."))
        fields: dict[str, Any] = {"type": Literal[types], "data": view}
        body = create_model(f"{subject.title()}Event", __base__=WebhookBody, **fields)
        yield from ((name, body) for name in types)


WEBHOOKS = dict(_bodies())


class EventQuery(ListQuery):
    type: Literal[EVENT_TYPES] | None = None  # type: ignore[valid-type]
    object_id: str | None = None
    webhook_status: WebhookStatus | None = None


class EventList(Listing[EventView]):
    pass


class AttemptView(BaseModel):
    attempted_at: datetime
    duration_ms: int
    http_status: int | None
    error: str | None


class EventWithAttempts(EventView):
    attempts: list[AttemptView]


@route(blueprint, "GET", "", ANY_KEY, query=EventQuery, returns=EventList)
def list_events(query: EventQuery) -> Listing[EventView]:
    """List events, newest first. They are kept also where there is no webhook address."""
    return listing(Event, query, view_event)


@route(blueprint, "GET", "/<event_id>", ANY_KEY, returns=EventWithAttempts)
def get_event(event_id: str) -> EventWithAttempts:
    """Read an event, and each attempt to deliver it, oldest first."""
    event = find(Event, event_id)
    with runtime().db.read() as tx:
        rows = tx.all(WebhookAttempt, WebhookAttempt.c.event_id == event.id, order_by=[WebhookAttempt.c.id])
    attempts = [AttemptView.model_validate(vars(row)) for row in rows]
    return EventWithAttempts(**vars(view_event(event)), attempts=attempts)


@route(blueprint, "POST", "/<event_id>/resend", ANY_KEY, returns=EventView)
def resend_event(event_id: str) -> EventView:
    """Deliver an event again, under the same id, to the configured address."""
    return view_event(delivery.resend_event(runtime(), find(Event, event_id)))
