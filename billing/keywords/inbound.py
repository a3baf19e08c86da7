"""Acting, once, on a subscriber's message: a stop, a keyword, or anything else."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import chain
from typing import NamedTuple

from pydantic import BaseModel

from billing.cases.desk import new_case, open_cases
from billing.cases.tables import Case, CaseKind
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Answer, CallbackResponse, InboundMessage, RawCallback, UnreadableCallback
from billing.keywords.orders import Order, book_paid_message, take_order
from billing.keywords.repeats import is_overtaken
from billing.keywords.stops import command_of, confirmation, log_stop_message
from billing.keywords.tables import Inbound, InboundKind, Keyword, KeywordMatch
from billing.keywords.words import SmsCommand, words_of
from billing.payments.limits import NumberLimits
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from billing.subscriptions.locks import lock_subscribers
from billing.subscriptions.repository import Repository
from billing.subscriptions.stops import enforce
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
        (inbound,) = receive(runtime, tx, [Arrival(gateway, message, runtime.clock.now())])
    if not inbound.answer_text or gateway.http.is_read_only():  # an answer is a message, and can be a charge
        return gateway.answer(None)
    answer_id = inbound.payment_id if inbound.answer_amount and inbound.payment_id else inbound.id
    return gateway.answer(Answer(answer_id, inbound.answer_text, inbound.answer_amount))


class Arrival(NamedTuple):
    gateway: AnyGateway
    message: InboundMessage
    received_at: datetime


def receive(runtime: Runtime, tx: Transaction, arrivals: Sequence[Arrival]) -> list[Inbound]:
    """In rounds that have one message from each number, so that each sees what the one before it did."""
    rounds: defaultdict[tuple[int, str], dict[int, Arrival]] = defaultdict(dict)
    heard: Counter[tuple[str, str]] = Counter()
    for place, arrival in enumerate(arrivals):
        merchant, msisdn = arrival.gateway.account.merchant, arrival.message.msisdn
        rounds[heard[merchant, msisdn], merchant][place] = arrival
        heard[merchant, msisdn] += 1
    lock_subscribers(tx, heard)  # those of every round at once, to keep the order
    received: dict[int, Inbound] = {}
    for (_, merchant), batch in sorted(rounds.items()):
        received |= zip(batch, _receive_round(runtime, tx, merchant, list(batch.values())), strict=True)
    return [received[place] for place in range(len(arrivals))]


def _receive_round(
    runtime: Runtime, tx: Transaction, merchant: str, batch: Sequence[Arrival]
) -> list[Inbound]:
    repository = Repository(runtime, tx)
    subscribers = repository.hold(merchant, [arrival.message.msisdn for arrival in batch])
    limits = NumberLimits(runtime, tx, merchant, subscribers)
    ids = [_ids_of(repository, arrival) for arrival in batch]
    known = {row.id: row for row in tx.where_in(Inbound, "id", set(chain.from_iterable(ids)))}
    keywords, received, orders = tx.where_in(Keyword, "merchant", [merchant]), [], []
    for (gateway, message, received_at), (inbound_id, old_id) in zip(batch, ids, strict=True):
        if inbound := known.get(inbound_id) or known.get(old_id):
            if inbound.answer_text and is_overtaken(subscribers[message.msisdn], inbound):
                inbound.answer_text = None
        else:
            inbound = known[inbound_id] = Inbound(
                id=inbound_id,
                merchant=merchant,
                gateway=gateway.name,
                msisdn=message.msisdn,
                short_number=message.short_number,
                text=message.text,
                sent_at=min(message.sent_at or received_at, received_at),
                created_at=runtime.clock.now(),
            )
            orders.append(Order(repository, subscribers[message.msisdn], gateway, inbound, message, limits))
            _act_on(orders[-1], keywords)
        received.append(inbound)
    tx.insert(Payment, [payment for order in orders for payment in order.to_send])
    tx.insert(Inbound, [order.inbound for order in orders])
    emit(
        runtime,
        tx,
        [("inbound.received", InboundView.model_validate(vars(order.inbound))) for order in orders],
    )
    return received


def _act_on(order: Order, keywords: Sequence[Keyword]) -> None:
    subscriber, inbound, message = order.subscriber, order.inbound, order.message
    command, ordered = command_of(subscriber, keywords, message.text, message.is_stop), None
    if command.stops:
        stops = log_stop_message(subscriber, keywords, inbound, command)
        inbound.kind = InboundKind.STOP
        inbound.keyword = next((stop.keyword for stop in stops if stop.keyword), None)
        order.answer(confirmation(subscriber, inbound, stops, enforce(order.repository, subscriber, stops)))
    elif command.is_unclear:
        open_cases(order.repository.tx, [possible_stop_case(order.repository.runtime, inbound)])
    elif ordered := _ordered(command, message, [one for one in keywords if one.gateway == inbound.gateway]):
        inbound.kind, inbound.keyword = InboundKind.KEYWORD, ordered.word
        take_order(order, ordered)
    if subscriber.unsaved:
        order.repository.save(subscriber)
    if message.paid_amount:
        book_paid_message(order, ordered)


def _ids_of(repository: Repository, arrival: Arrival) -> tuple[str, str]:
    """The second is the one that release 0.1.0 gave it, whatever its reference holds."""
    name = f"{arrival.gateway.name} {arrival.message.gateway_ref}"
    old_id = _id_of(name)
    return _id_of(repository.keys.of_message(name)) if arrival.message.ref_holds_number else old_id, old_id


def _id_of(name: str) -> str:
    return str(uuid.uuid5(_ID_NAMESPACE, name))


def _ordered(command: SmsCommand, message: InboundMessage, keywords: Sequence[Keyword]) -> Keyword | None:
    """The gateway may have taken the word that it routed by out of the text, or found it further in."""
    by_word, routed = {keyword.word: keyword for keyword in keywords}, words_of(message.keyword or "")
    words = command.words[len(routed) :] if command.words[: len(routed)] == tuple(routed) else command.words
    keyword = by_word.get("".join(routed)) or by_word.get(words[0] if words else "")
    if keyword and keyword.match == KeywordMatch.EXACT and words not in ((), (keyword.word,)):
        return None
    return keyword


def possible_stop_case(runtime: Runtime, inbound: Inbound) -> Case:
    detail = say(
        "{number} may have asked to stop. Its message stopped nothing, and ordered nothing.",
        number=inbound.msisdn,
    )
    owner = {"merchant": inbound.merchant, "gateway": inbound.gateway}
    return new_case(runtime, CaseKind.POSSIBLE_STOP, f"inbound:{inbound.id}", detail, **owner)
