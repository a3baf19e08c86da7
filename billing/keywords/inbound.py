"""Acting, once, on a subscriber's message: a stop, a keyword, or anything else."""

import uuid
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import Case, CaseKind
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Answer, CallbackResponse, InboundMessage, RawCallback, UnreadableCallback
from billing.keywords.orders import Order, book_paid_message, take_order
from billing.keywords.stops import confirmation, entries_for_stop, wish_of
from billing.keywords.tables import Inbound, InboundKind, Keyword, Match
from billing.keywords.words import Wish, words_of
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.stopping import enforce
from billing.subscriptions.subscriber import Subscriber, lock_subscriber
from billing.webhooks.events import emit

_ID_NAMESPACE = uuid.UUID("0d5f8b52-7c1e-4f6a-b3a9-94e2c6d17a08")


class InboundView(BaseModel):
    id: str
    merchant: str
    gateway: str
    msisdn: str
    short_number: str
    text: str
    kind: InboundKind
    keyword: str | None
    payment_id: str | None
    subscription_id: str | None
    sent_at: datetime


def answer_inbound(runtime: Runtime, gateway: AnyGateway, callback: RawCallback) -> CallbackResponse:
    """For gateways that take the reply in the response. The callback is already stored."""
    try:
        message = gateway.read_inbound(callback)
    except UnreadableCallback:
        return gateway.answer(None)
    with runtime.db.write() as tx:
        inbound = receive(runtime, tx, gateway, message, runtime.clock.now())
    if not inbound.answer_text:
        return gateway.answer(None)
    answer_id = inbound.payment_id if inbound.answer_amount and inbound.payment_id else inbound.id
    return gateway.answer(Answer(answer_id, inbound.answer_text, inbound.answer_amount))


def receive(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, message: InboundMessage, received_at: datetime
) -> Inbound:
    merchant = gateway.account.merchant
    subscriber = lock_subscriber(runtime, tx, merchant, message.msisdn)
    plain_name = f"{gateway.name} {message.gateway_ref}"
    name = subscriber.records.keys.of_message(plain_name) if message.ref_holds_number else plain_name
    # A message that release 0.1.0 stored has the plain name, whatever that holds.
    if known := tx.having(Inbound, "id", {_id_of(name), _id_of(plain_name)}):
        return known[0]
    inbound = Inbound.new(
        id=_id_of(name),
        merchant=merchant,
        gateway=gateway.name,
        msisdn=message.msisdn,
        short_number=message.short_number,
        text=message.text,
        sent_at=min(message.sent_at or received_at, received_at),
        created_at=runtime.clock.now(),
    )
    keywords = tx.having(Keyword, "merchant", [merchant])
    wish, ordered = wish_of(subscriber, keywords, message.text, message.is_stop), None
    if wish.stops:
        _stop(subscriber, gateway, inbound, message, keywords, wish)
    elif wish.is_unclear:
        open_cases(tx, [possible_stop_case(runtime, inbound)])
    elif ordered := _ordered(wish, message, [one for one in keywords if one.gateway == gateway.name]):
        inbound.kind, inbound.keyword = InboundKind.KEYWORD, ordered.word
        take_order(Order(subscriber, gateway, inbound, message), ordered)
    if message.paid_amount:
        book_paid_message(Order(subscriber, gateway, inbound, message), ordered)
    tx.insert(Inbound, [inbound])
    emit(runtime, tx, [("inbound.received", InboundView.model_validate(vars(inbound)))])
    return inbound


def _id_of(name: str) -> str:
    return str(uuid.uuid5(_ID_NAMESPACE, name))


def _ordered(wish: Wish, message: InboundMessage, keywords: Sequence[Keyword]) -> Keyword | None:
    """The gateway may have taken the word that it routed by out of the text, or found it further in."""
    by_word, routed = {keyword.word: keyword for keyword in keywords}, words_of(message.keyword or "")
    words = wish.words[len(routed) :] if wish.words[: len(routed)] == tuple(routed) else wish.words
    keyword = by_word.get("".join(routed)) or by_word.get(words[0] if words else "")
    if keyword and keyword.match == Match.EXACT and words not in ((), (keyword.word,)):
        return None
    return keyword


def possible_stop_case(runtime: Runtime, inbound: Inbound) -> Case:
    detail = f"{inbound.msisdn} may have asked to stop. Its message stopped nothing, and ordered nothing."
    owner = {"merchant": inbound.merchant, "gateway": inbound.gateway}
    return new_case(runtime, CaseKind.POSSIBLE_STOP, f"inbound:{inbound.id}", detail, **owner)


def _stop(
    subscriber: Subscriber,
    gateway: AnyGateway,
    inbound: Inbound,
    message: InboundMessage,
    keywords: Sequence[Keyword],
    wish: Wish,
) -> None:
    stops = entries_for_stop(subscriber, keywords, inbound, wish)
    inbound.kind = InboundKind.STOP
    inbound.keyword = next((stop.keyword for stop in stops if stop.keyword), None)
    subscriber.records.add(stops)
    ended = enforce(subscriber, stops)
    Order(subscriber, gateway, inbound, message).answer(confirmation(subscriber, inbound, stops, ended))
