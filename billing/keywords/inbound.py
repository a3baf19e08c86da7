"""Acting, once, on a subscriber's message: a stop, a keyword, or anything else."""

import uuid
from datetime import datetime

from pydantic import BaseModel

from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Answer, CallbackResponse, InboundMessage, RawCallback, UnreadableCallback
from billing.keywords.orders import book_paid_message, take_order
from billing.keywords.stops import lock_number
from billing.keywords.tables import Inbound, InboundKind, Keyword
from billing.keywords.words import read_wish
from billing.messages.automatic import AutomaticNotice, Occasion, notice_text, notify, wants
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions import lifecycle
from billing.subscriptions.requests import change_subscriptions
from billing.subscriptions.tables import CancelReason, Subscription, SubscriptionStatus
from billing.webhooks.events import emit

_ID_NAMESPACE = uuid.UUID("0d5f8b52-7c1e-4f6a-b3a9-94e2c6d17a08")
_OUTCOME = ("kind", "keyword", "payment_id", "subscription_id", "answer_text", "answer_amount")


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
        inbound = receive(runtime, tx, gateway, message)
    if not inbound.answer_text:
        return gateway.answer(None)
    answer_id = inbound.payment_id if inbound.answer_amount and inbound.payment_id else inbound.id
    return gateway.answer(Answer(answer_id, inbound.answer_text, inbound.answer_amount))


def receive(runtime: Runtime, tx: Transaction, gateway: AnyGateway, message: InboundMessage) -> Inbound:
    now = runtime.clock.now()
    inbound = Inbound.new(
        id=str(uuid.uuid5(_ID_NAMESPACE, f"{gateway.name} {message.gateway_ref}")),
        merchant=gateway.account.merchant,
        gateway=gateway.name,
        msisdn=message.msisdn,
        short_number=message.short_number,
        text=message.text,
        sent_at=min(message.sent_at or now, now),
        created_at=now,
    )
    lock_number(tx, message.msisdn)
    if not tx.insert_if_new(Inbound, inbound):
        return tx.having(Inbound, "id", [inbound.id])[0]

    keywords = {keyword.word: keyword for keyword in tx.having(Keyword, "gateway", [gateway.name])}
    own = [row for row in tx.having(Subscription, "msisdn", [message.msisdn]) if row.gateway == gateway.name]
    services = {word for word, keyword in keywords.items() if keyword.interval}
    services |= {row.keyword for row in own if row.keyword}
    wish = read_wish(message.text, services | set(keywords), message.is_stop)
    if wish.stops:
        inbound.kind, inbound.keyword = InboundKind.STOP, wish.word if wish.word in services else None
        _stop(runtime, tx, gateway, inbound, message, own)
    elif wish.word in keywords:
        inbound.kind, inbound.keyword = InboundKind.KEYWORD, wish.word
        take_order(runtime, tx, gateway, inbound, message, keywords[wish.word])
    if message.paid_amount:
        keyword = None if wish.stops else keywords.get(wish.word or "")
        book_paid_message(runtime, tx, gateway, inbound, message, keyword)
    tx.save(Inbound, [inbound], _OUTCOME)
    emit(runtime, tx, [("inbound.received", InboundView.model_validate(vars(inbound)))])
    return inbound


def _stop(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    inbound: Inbound,
    message: InboundMessage,
    own: list[Subscription],
) -> None:
    live = [row for row in own if row.status != SubscriptionStatus.CANCELED]
    stopped = [row for row in live if inbound.keyword in (None, row.keyword)]
    change_subscriptions(
        runtime,
        tx,
        [row.id for row in stopped],
        lambda row: lifecycle.cancel(row, CancelReason.STOPPED, runtime.clock.now()),
    )
    confirmation = AutomaticNotice(
        Occasion.STOPPED,
        inbound.id,
        inbound.merchant,
        inbound.gateway,
        inbound.msisdn,
        description=stopped[0].description if len(stopped) == 1 else None,
        in_reply_to=message.reply_ref,
    )
    if not gateway.capabilities.answers_inbound:
        notify(runtime, tx, [confirmation])
    elif wants(runtime, inbound.merchant, Occasion.STOPPED):
        inbound.answer_text = notice_text(runtime, confirmation)
