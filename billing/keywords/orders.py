"""The payment or subscription that an inbound message leads to."""

import uuid
from typing import Any

from billing.errors import InvalidInput
from billing.facts import Billing, Method, Observation, Source
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import InboundMessage
from billing.keywords.stops import stopped_since
from billing.keywords.tables import Inbound, Keyword
from billing.messages.automatic import Occasion, notice_text, wants
from billing.messages.receipts import notice_about
from billing.payments.intents import queued_payment
from billing.payments.product import payer_number, sale_of
from billing.payments.settle import settle
from billing.payments.steps import watch
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.intents import payment_for, pending_subscription
from billing.subscriptions.tables import Consent, Subscription

_ANSWERED = Observation(
    Source.SUBMIT, Billing.PENDING, code="answered", detail="priced in the reply to a message"
)


def take_order(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    inbound: Inbound,
    message: InboundMessage,
    keyword: Keyword,
) -> None:
    is_overtaken = stopped_since(tx, gateway.name, inbound.msisdn, inbound.sent_at, keyword.word)
    if is_overtaken or not _can_pay(gateway, inbound.msisdn, keyword.currency):
        return
    if keyword.interval:
        _subscribe(runtime, tx, gateway, inbound, message, keyword)
    elif message.paid_amount:
        inbound.answer_text = keyword.reply
    else:
        _charge_once(runtime, tx, gateway, inbound, message, keyword)


def _derived_id(inbound: Inbound, role: str) -> str:
    """The same after a restore, should the gateway forward the message again."""
    return str(uuid.uuid5(uuid.UUID(inbound.id), role))


def _can_pay(gateway: AnyGateway, msisdn: str, currency: str) -> bool:
    try:
        payer_number(gateway, msisdn, currency)
    except InvalidInput:
        return False
    return True


def _charge_once(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    inbound: Inbound,
    message: InboundMessage,
    keyword: Keyword,
) -> None:
    options = {"age": keyword.age, "in_reply_to": message.reply_ref}
    payment = _payment(
        inbound,
        "order",
        method=Method.PREMIUM_SMS,
        text=keyword.reply,
        options={name: value for name, value in options.items() if value is not None} or None,
        **sale_of(keyword),
    )
    if gateway.capabilities.answers_inbound:
        inbound.answer_text, inbound.answer_amount = keyword.reply, keyword.amount
        _store_as_sent(runtime, tx, gateway, payment, message, _ANSWERED)
    else:
        tx.insert(Payment, [payment])


def _subscribe(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    inbound: Inbound,
    message: InboundMessage,
    keyword: Keyword,
) -> None:
    payment_id = _derived_id(inbound, "order")
    subscription = pending_subscription(
        runtime.local_day(),
        payment_id,
        id=_derived_id(inbound, "subscription"),
        created_at=inbound.created_at,
        msisdn=inbound.msisdn,
        method=Method.PREMIUM_SMS if keyword.text else Method.DIRECT,
        text=keyword.text,
        age=keyword.age,
        interval=keyword.interval,
        consent=Consent.KEYWORD,
        consent_id=message.consent_id if gateway.capabilities.keeps_consent else None,
        keyword=keyword.word,
        **sale_of(keyword),
    )
    if not tx.insert_if_new(Subscription, subscription):
        return  # the number has this subscription already
    inbound.payment_id, inbound.subscription_id = payment_id, subscription.id
    reply = {"method": Method.PREMIUM_SMS, "text": keyword.reply}
    options = {"in_reply_to": message.reply_ref}
    tx.insert(Payment, [payment_for(subscription, payment_id, inbound.created_at, options, **reply)])
    if gateway.capabilities.answers_inbound and wants(runtime, inbound.merchant, Occasion.WELCOME):
        inbound.answer_text = notice_text(
            runtime, notice_about(Occasion.WELCOME, subscription.id, subscription)
        )


def book_paid_message(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    inbound: Inbound,
    message: InboundMessage,
    keyword: Keyword | None,
) -> None:
    """On some short numbers the subscriber pays by sending, whatever the text."""
    payment = _payment(
        inbound,
        "paid message",
        method=Method.DIRECT,
        merchant=inbound.merchant,
        gateway=inbound.gateway,
        amount=message.paid_amount,
        currency=next(iter(gateway.capabilities.currencies)),
        description=keyword.description if keyword else f"Message to {inbound.short_number}",
    )
    paid = Observation(
        Source.REPORT,
        Billing.BILLED,
        code="paid_by_sending",
        operator=message.operator,
        occurred_at=inbound.sent_at,
    )
    _store_as_sent(runtime, tx, gateway, payment, message, paid)


def _payment(inbound: Inbound, role: str, **columns: Any) -> Payment:
    inbound.payment_id = _derived_id(inbound, role)
    return queued_payment(inbound.payment_id, inbound.created_at, msisdn=inbound.msisdn, **columns)


def _store_as_sent(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    payment: Payment,
    message: InboundMessage,
    said: Observation,
) -> None:
    payment.gateway_ref, payment.called_at = message.reply_ref, payment.created_at
    watch(payment, gateway.capabilities.polls, payment.created_at)
    tx.insert(Payment, [payment])
    settle(runtime, tx, [(payment, [said])])
