"""A merchant's request to send, change or cancel a message, checked and applied to its row."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import AwareDatetime, BeforeValidator, Field

from billing.errors import Conflict, InvalidInput
from billing.gateways.protocol import AnyGateway
from billing.inputs import Input, Line, Metadata, Msisdn, SmsText
from billing.messages.steps import enqueue, notice_of
from billing.messages.tables import Message, MessageStatus
from billing.msisdn import normalize_msisdn
from billing.runtime import Runtime

SCHEDULE_AHEAD = timedelta(days=366)
_CONTENT_FIELDS = ("text", "sender", "validity_minutes", "options", "send_at")


def _read_moment(written: Any) -> datetime:
    """Only with an offset, since a guess at the zone would send the message at the wrong hour."""
    try:
        moment = datetime.fromisoformat(written)
        if moment.tzinfo is not None:
            return moment.astimezone(UTC)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("must be a time with its offset, such as 2027-01-31T09:00:00+01:00")


class MessageChanges(Input):
    text: SmsText | None = None
    sender: Line | None = None
    send_at: Annotated[AwareDatetime, BeforeValidator(_read_moment)] | None = None
    validity_minutes: int | None = Field(default=None, description="How long it may wait for the phone")
    options: Metadata | None = Field(default=None, description="What this gateway alone offers")


class MessageRequest(MessageChanges):
    msisdn: Msisdn
    text: SmsText
    gateway: str | None = None


def gateway_for(runtime: Runtime, merchant: str, request: MessageRequest) -> AnyGateway:
    return runtime.gateway_of(merchant, request.gateway or runtime.merchant(merchant).notice_gateway)


def draft_message(gateway: AnyGateway, request: MessageRequest, message_id: str, now: datetime) -> Message:
    message = Message(
        id=message_id,
        merchant=gateway.account.merchant,
        gateway=gateway.name,
        msisdn=normalize_msisdn(request.msisdn, gateway.capabilities.region),
        created_at=now,
        send_by=now,
        segments=0,
    )
    _apply(gateway, message, request, now)
    return message


def change_message(runtime: Runtime, message_id: str, changes: MessageChanges) -> Message:
    """A field that is left out stays; one that is null is cleared."""
    with runtime.db.write() as tx:
        (message,) = tx.where_in(Message, "id", [message_id], lock=True)
        _require_queued(message)
        _apply(runtime.gateway_of(message.merchant, message.gateway), message, changes, runtime.clock.now())
        tx.save([message])
    return message


def cancel_message(runtime: Runtime, message_id: str) -> Message:
    with runtime.db.write() as tx:
        (message,) = tx.where_in(Message, "id", [message_id], lock=True)
        if message.status != MessageStatus.CANCELED:
            _require_queued(message)
            message.status, message.due_at = MessageStatus.CANCELED, None
            tx.save([message])
    return message


def _require_queued(message: Message) -> None:
    """The sender takes a message from the queue under the same lock, so only one of the two wins."""
    if message.due_at is None:
        state = "has been sent" if message.sent_at else f"is {message.status}"
        raise Conflict(
            "message_not_queued", f"the message {state}, and can no longer be changed; send a new one"
        )


def _apply(gateway: AnyGateway, message: Message, changes: MessageChanges, now: datetime) -> None:
    given = changes.model_fields_set.intersection(_CONTENT_FIELDS)
    vars(message).update({name: getattr(changes, name) for name in given})
    if message.text is None:
        raise InvalidInput("text", "is required")
    if message.send_at and message.send_at > now + SCHEDULE_AHEAD:
        raise InvalidInput("send_at", f"must be at most {SCHEDULE_AHEAD.days} days ahead")
    gateway.check_notice(notice_of(message))
    message.segments = gateway.count_segments(notice_of(message))
    enqueue(message, now)
