from apiflask import APIBlueprint

from billing.facts import FailureCode
from billing.messages import intents, sending
from billing.messages.automatic import Occasion
from billing.messages.intents import MessageChanges, MessageRequest
from billing.messages.tables import Message, MessageStatus
from billing.messages.view import MessageView, view_message
from billing.msisdn import normalize_msisdn
from reports.message_usage import MessageUsage, build_message_usage
from service.api.reports import ScopeQuery
from service.web.context import find, idempotency_key, merchant, runtime
from service.web.lists import Listing, ListQuery, listing
from service.web.routes import ANY_KEY, MERCHANT, SUPPORT, route

blueprint = APIBlueprint("messages", __name__, url_prefix="/v1")


class MessageQuery(ListQuery):
    status: MessageStatus | None = None
    gateway: str | None = None
    msisdn: str | None = None
    occasion: Occasion | None = None
    failure_code: FailureCode | None = None


class MessageList(Listing[MessageView]):
    pass


@route(
    blueprint,
    "POST",
    "/messages",
    MERCHANT,
    body=MessageRequest,
    returns=MessageView,
    status=201,
    idempotent=True,
)
def create_message(body: MessageRequest) -> MessageView:
    """Send a free message, now or at `send_at`.

    Tries the gateway for at most 5 seconds, then answers 201 whatever the gateway did.
    """
    return view_message(sending.create_message(runtime(), merchant(), idempotency_key(), body))


@route(blueprint, "GET", "/messages", ANY_KEY | SUPPORT, query=MessageQuery, returns=MessageList)
def list_messages(query: MessageQuery) -> Listing[MessageView]:
    """List messages, the automatic ones too, newest first."""
    query.msisdn = query.msisdn and normalize_msisdn(query.msisdn)
    return listing(Message, query, view_message)


@route(blueprint, "GET", "/messages/<message_id>", ANY_KEY | SUPPORT, returns=MessageView)
def get_message(message_id: str) -> MessageView:
    """Read a message."""
    return view_message(find(Message, message_id))


@route(blueprint, "PATCH", "/messages/<message_id>", MERCHANT, body=MessageChanges, returns=MessageView)
def change_message(message_id: str, body: MessageChanges) -> MessageView:
    """Change a message that has not been sent. A field that is left out stays; null clears it."""
    return view_message(intents.change_message(runtime(), find(Message, message_id).id, body))


@route(blueprint, "POST", "/messages/<message_id>/cancel", MERCHANT, returns=MessageView)
def cancel_message(message_id: str) -> MessageView:
    """Cancel a message that has not been sent. Asking twice is no mistake."""
    return view_message(intents.cancel_message(runtime(), find(Message, message_id).id))


@route(blueprint, "GET", "/reports/messages", ANY_KEY, query=ScopeQuery, returns=MessageUsage)
def message_report(query: ScopeQuery) -> MessageUsage:
    """Messages, segments and known cost per gateway, both days included."""
    return build_message_usage(runtime(), query.scope())
