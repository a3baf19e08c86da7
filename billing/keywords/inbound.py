"""Acting, once, on a subscriber's message: a stop, a keyword, or anything else."""

import re
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import chain
from typing import NamedTuple

from pydantic import BaseModel

from billing.cases.desk import open_cases
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Answer, CallbackResponse, InboundMessage, RawCallback, UnreadableCallback
from billing.keywords.amounts import Choice, choose_amount
from billing.keywords.orders import Order, book_paid_message, take_order
from billing.keywords.possible_stops import begin_wait, end_waits, possible_stop_case
from billing.keywords.repeats import is_held, is_overtaken
from billing.keywords.stops import command_of, confirmation, log_stop_message, texts_sent_to
from billing.keywords.tables import Inbound, InboundKind, Keyword, KeywordMatch
from billing.keywords.words import SmsCommand, words_of
from billing.messages.automatic import Occasion
from billing.payments.limits import NumberLimits
from billing.payments.tables import Payment
from billing.runtime import Runtime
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
            if inbound.answer_text and (
                is_overtaken(subscribers[message.msisdn], inbound) or is_held(repository.holds, inbound)
            ):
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
            _act_on(orders[-1], _terms_when_sent(keywords, inbound, received_at), received_at)
        received.append(inbound)
    tx.insert(Payment, [payment for order in orders for payment in order.to_send])
    tx.insert(Inbound, [order.inbound for order in orders])
    emit(
        runtime,
        tx,
        [("inbound.received", InboundView.model_validate(vars(order.inbound))) for order in orders],
    )
    return received


def _terms_when_sent(keywords: Sequence[Keyword], inbound: Inbound, received_at: datetime) -> list[Keyword]:
    """Gateways date a message in whole seconds. Within that second, its arrival decides."""
    rest = timedelta() if inbound.sent_at.microsecond else timedelta(microseconds=999_999)
    sent_at = min(inbound.sent_at + rest, received_at)
    return [one.as_of(sent_at) if one.earlier_terms else one for one in keywords]


def _act_on(order: Order, keywords: Sequence[Keyword], received_at: datetime) -> None:
    repository, subscriber, inbound, message = (
        order.repository,
        order.subscriber,
        order.inbound,
        order.message,
    )
    # One that was made anew while the message waited is not what its sender ordered.
    offered = {
        one.word: one for one in keywords if one.gateway == inbound.gateway and one.created_at <= received_at
    }
    sent_texts = texts_sent_to(repository.tx, inbound.merchant, inbound.msisdn)
    text = _with_its_keyword(message, offered)
    command, ordered = command_of(subscriber, keywords, text, message.is_stop, sent_texts), None
    if command.stops:
        stops = log_stop_message(subscriber, keywords, inbound, command)
        inbound.kind = InboundKind.STOP
        inbound.keyword = next((stop.keyword for stop in stops if stop.keyword), None)
        end_waits(repository, subscriber, inbound)
        ended = enforce(repository, subscriber, stops)
        order.answer(confirmation(subscriber, inbound, stops, ended), is_owed=bool(ended))
    elif command.is_in_gift:
        gift = offered.get(command.words[0])
        if gift and not gift.enabled and not subscriber.live:  # there is nothing to choose between
            order.answer(order.closing_notice(gift))
        else:
            order.answer(order.notice(Occasion.UNCLEAR_STOP, word=command.words[0]))
        if subscriber.live:
            begin_wait(repository, subscriber, inbound)
    elif command.is_unclear:
        open_cases(repository.tx, [possible_stop_case(repository.runtime, inbound)])
    elif found := _ordered(command, message, offered):
        ordered, amount = found
        inbound.kind, inbound.keyword = InboundKind.KEYWORD, ordered.word
        if not ordered.interval:
            end_waits(repository, subscriber, inbound)
        take_order(order, ordered, amount)
    if subscriber.unsaved:
        repository.save(subscriber)
    if message.paid_amount:
        book_paid_message(order, ordered)


def _with_its_keyword(message: InboundMessage, offered: Mapping[str, Keyword]) -> str:
    """The gateway may have taken the word that it routed by out of the text."""
    routed = offered.get("".join(words_of(message.keyword or "")))
    is_lacking = routed and not routed.interval and routed.word not in "".join(words_of(message.text))
    return f"{routed.word} {message.text}" if routed and is_lacking else message.text


def _ids_of(repository: Repository, arrival: Arrival) -> tuple[str, str]:
    """The second is the one that release 0.1.0 gave it, whatever its reference holds."""
    name = f"{arrival.gateway.name} {arrival.message.gateway_ref}"
    old_id = _id_of(name)
    return _id_of(repository.keys.of_message(name)) if arrival.message.ref_holds_number else old_id, old_id


def _id_of(name: str) -> str:
    return str(uuid.uuid5(_ID_NAMESPACE, name))


def _ordered(
    command: SmsCommand, message: InboundMessage, offered: Mapping[str, Keyword]
) -> tuple[Keyword, int | None] | None:
    """With its price, which is None if the sender must be asked."""
    routed = words_of(message.keyword or "")
    words = command.words[len(routed) :] if command.words[: len(routed)] == tuple(routed) else command.words
    first = words[0] if words else ""
    keyword = (
        offered.get("".join(routed)) if command.words or not words_of(message.text) else None
    ) or offered.get(first)
    if keyword is None:  # "GI50", or "GI:50" taken for one word
        bare = (offered.get(re.sub(r"\d\w*", "", word)) for word in (first, *command.words[:1]))
        keyword = next((one for one in bare if one and one.amounts), None)
        if keyword is None:
            return None
    choice = Choice(keyword.amount, words not in ((), (keyword.word,)))
    if keyword.amounts:
        terms = keyword.word, keyword.amount, keyword.amounts, keyword.currency, bool(keyword.interval)
        is_behind_another = words[:1] == (keyword.word,) != command.words[:1]  # on a shared number
        choice = choose_amount(
            message.text.split(maxsplit=1)[-1] if is_behind_another else message.text, *terms
        )
    return (
        None if keyword.match == KeywordMatch.EXACT and choice.has_other_words else (keyword, choice.amount)
    )
