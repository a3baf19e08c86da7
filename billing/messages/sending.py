"""Sending messages: take them from the queue, call with no transaction open, settle what was said."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import structlog

from billing.cases.desk import track_credentials
from billing.errors import DatabaseUnavailable, InvalidInput
from billing.facts import Delivery, FailureCode, Observation, Source
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Notice, Outcome, Reply
from billing.messages.intents import MessageRequest, draft_message, gateway_for
from billing.messages.steps import after_reply, is_for_later, notice_of, start_call, urgency_of
from billing.messages.tables import Message
from billing.messages.transitions import (
    MessageFinding,
    apply_message_evidence,
    lock_free_messages,
    lock_messages,
)
from billing.payments.steps import never_sent
from billing.runtime import Runtime
from billing.store.claims import drain_queue
from billing.store.idempotency import claim_key
from billing.store.rate_limit import Urgency, reserve_slots
from billing.store.transaction import Transaction

log = structlog.get_logger()

_BATCH_SIZE = 500
_TOO_LATE = never_sent(FailureCode.GATEWAY_UNAVAILABLE, "the gateway could not be reached in time")
_ERASED = never_sent(FailureCode.CANCELED, "the subscriber's data was erased")
_SILENCE = Observation(Source.SERVICE, delivery=Delivery.UNKNOWN, code="deadline")


@dataclass(frozen=True)
class _Call:
    notices: list[Notice]
    not_before: datetime


def create_message(runtime: Runtime, merchant: str, idempotency_key: str, request: MessageRequest) -> Message:
    """Returns the message as it stands after at most five seconds of trying the gateway."""
    gateway, new_id = gateway_for(runtime, merchant, request), runtime.new_id()
    with runtime.call_pools[gateway.name].seat() as seat:
        with runtime.db.write() as tx:
            message_id = claim_key(tx, merchant, idempotency_key, "message", request, new_id)
            if message_id != new_id:
                return tx.where_in(Message, "id", [message_id])[0]
            now = runtime.clock.now()
            message = draft_message(gateway, request, message_id, now)
            runtime.require_not_observing(gateway.name, message.send_at)
            goes_now = seat and not is_for_later(message, now)
            calls = _announce(tx, gateway, [message], now, awaited=True) if goes_now else []
            tx.insert(Message, [message])
        if seat is None or not calls:
            return message
        return seat.run(lambda: _call_and_record(runtime, gateway, calls[0])) or message


def send_due_messages(runtime: Runtime, gateway: AnyGateway) -> int:
    """Sends what is queued on the account, and returns the number of calls."""

    def claim(room: int) -> list[_Call]:
        while True:
            with runtime.db.write() as tx:
                now = runtime.clock.now()
                due = _lock_due(tx, gateway, now, max(room, gateway.capabilities.notice_batch_size))
                dropped = {message.id for message in due if _reason_to_drop(message, now)}
                # Those go first, so that no failure comes between the announcing of a call and its making.
                singles, batch = _divide(gateway, [] if dropped else due)
                calls = _announce(tx, gateway, singles[:room], now) + _joined(
                    _announce(tx, gateway, batch, now)
                )
                tx.save(singles[:room] + batch)
            if not (dropped and _give_up(runtime, dropped)):
                return calls

    return drain_queue(
        runtime.db,
        claim,
        lambda call: _place(runtime, gateway, call),
        lambda results: _record(runtime, gateway, results),
        connections=gateway.account.connections,
        stopping=runtime.stopping,
        not_made=lambda _call: Reply(Outcome.NOT_TAKEN, "not_sent", "the database was away"),
    )


def _give_up(runtime: Runtime, ids: set[str]) -> int:
    """In a commit of its own, since a claim holds messages that a stop may be waiting for."""
    with runtime.db.write() as tx:
        now = runtime.clock.now()
        due = lock_free_messages(runtime, tx, ids, Message.c.due_at <= now)
        given_up = [(message, why, None) for message in due if (why := _reason_to_drop(message, now))]
        apply_message_evidence(runtime, tx, given_up)
    return len(given_up)


def close_silent_messages(runtime: Runtime, gateway: AnyGateway) -> int:
    """Makes those unknown that have had no final word by their deadline, and returns how many."""
    total = 0
    while not runtime.stopping.is_set():
        with runtime.db.write() as tx:
            overdue = Message.c.gateway == gateway.name, Message.c.deadline_at <= runtime.clock.now()
            seen = tx.all(Message, *overdue, order_by=[Message.c.deadline_at], limit=_BATCH_SIZE)
            silent = lock_free_messages(runtime, tx, [message.id for message in seen], *overdue)
            apply_message_evidence(runtime, tx, [(message, _SILENCE, None) for message in silent])
        total += len(silent)
        if len(silent) < _BATCH_SIZE:
            break
    return total


def _lock_due(tx: Transaction, gateway: AnyGateway, now: datetime, limit: int) -> list[Message]:
    due = (Message.c.gateway == gateway.name, Message.c.due_at <= now)
    return tx.all(Message, *due, order_by=[Message.c.due_at], limit=limit, skip_locked=True)


def _reason_to_drop(message: Message, now: datetime) -> Observation | None:
    if message.msisdn is None or message.text is None:
        return _ERASED
    return _TOO_LATE if now >= message.send_by else None


def _divide(gateway: AnyGateway, messages: list[Message]) -> tuple[list[Message], list[Message]]:
    """Those that go alone, and a batch. A retry goes alone, since it may be what spoiled its batch."""
    batch = [message for message in messages if not message.tries][: gateway.capabilities.notice_batch_size]
    if gateway.account.rate_limit or len(batch) <= gateway.account.connections:
        return messages, []
    in_batch = {message.id for message in batch}
    return [message for message in messages if message.id not in in_batch], batch


def _joined(calls: list[_Call]) -> list[_Call]:
    return [_Call([call.notices[0] for call in calls], calls[-1].not_before)] if calls else []


def _announce(
    tx: Transaction, gateway: AnyGateway, messages: Sequence[Message], now: datetime, awaited: bool = False
) -> list[_Call]:
    """Takes as many from the queue as the rate limit admits. The caller saves them before calling."""
    urgencies = [Urgency.ANSWER if awaited else urgency_of(message) for message in messages]
    slots = reserve_slots(tx, gateway.name, gateway.account.rate_limit, urgencies, now)
    calls = []
    for message, slot in zip(messages, slots, strict=False):
        start_call(message, now)
        calls.append(_Call([notice_of(message)], slot))
    return calls


def _place(runtime: Runtime, gateway: AnyGateway, call: _Call) -> Reply:
    runtime.clock.wait_until(call.not_before)
    is_batch = len(call.notices) > 1
    try:
        # Checked again, since the account's settings may have changed while the message waited.
        for notice in call.notices:
            gateway.check_notice(notice)
        reply = gateway.send_notices(call.notices) if is_batch else gateway.send_notice(call.notices[0])
    except InvalidInput as error:
        reply = Reply(Outcome.REFUSED, "not_sent", str(error))
    # One bad message has a whole batch refused, so each is tried again alone.
    return (
        replace(reply, outcome=Outcome.NOT_TAKEN) if is_batch and reply.outcome is Outcome.REFUSED else reply
    )


def _call_and_record(runtime: Runtime, gateway: AnyGateway, call: _Call) -> Message | None:
    reply = _place(runtime, gateway, call)
    try:
        return runtime.db.record(lambda: _record(runtime, gateway, [(call, reply)]))[0]
    except DatabaseUnavailable as error:
        log.error("reply_not_recorded", message_id=call.notices[0].id, error=str(error))
        return None


def _record(runtime: Runtime, gateway: AnyGateway, results: Sequence[tuple[_Call, Reply]]) -> list[Message]:
    replies = {notice.id: reply for call, reply in results for notice in call.notices}
    with runtime.db.write() as tx:
        messages = lock_messages(runtime, tx, replies)
        words: list[MessageFinding] = []
        for message in messages:
            after_reply(message, replies[message.id], runtime.clock.now())
            words.append((message, replies[message.id].observation(), None))
        apply_message_evidence(runtime, tx, words)
        track_credentials(runtime, tx, gateway, replies.values())
    return messages
