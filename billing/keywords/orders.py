"""The payment or subscription that an inbound message leads to."""

import uuid
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from billing.errors import InvalidInput
from billing.facts import Billing, Method, Observation, Source
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import InboundMessage
from billing.holds.holding import hold_on_order
from billing.keywords.answers import take_answer
from billing.keywords.stops import service_of
from billing.keywords.tables import ORDERS_LAST, Inbound, Keyword
from billing.messages.automatic import AutomaticNotice, Occasion, notice_text, notify, wants
from billing.messages.wording import with_price
from billing.payments.intents import queued_payment
from billing.payments.limits import NumberLimits
from billing.payments.product import payer_number, sale_of
from billing.payments.steps import watch
from billing.payments.tables import Payment
from billing.payments.transitions import apply_evidence
from billing.subscriptions.plans.notices import notice_about
from billing.subscriptions.plans.terms import current_plan
from billing.subscriptions.renewals import payment_for, withdraw_refused
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import Refusal, is_stopped
from billing.subscriptions.rules.lifecycle import is_running
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.signups import SignUp, pending_subscription
from billing.subscriptions.tables import (
    Consent,
    ConsentEvent,
    ConsentEventKind,
    Plan,
    Subscription,
    SubscriptionStatus,
)

_ANSWERED = Observation(
    Source.SUBMIT, Billing.PENDING, code="answered", detail="priced in the reply to a message"
)


@dataclass(frozen=True)
class Order:
    repository: Repository
    subscriber: Subscriber
    gateway: AnyGateway
    inbound: Inbound
    message: InboundMessage
    limits: NumberLimits
    to_send: list[Payment] = field(default_factory=list)
    """Stored with the rest of the batch's."""

    def notice(self, occasion: Occasion, **about: Any) -> AutomaticNotice:
        inbound = self.inbound
        return AutomaticNotice(
            occasion, inbound.id, inbound.merchant, inbound.gateway, inbound.msisdn, **about
        )

    def closing_notice(self, keyword: Keyword) -> AutomaticNotice:
        return self.notice(
            Occasion.CLOSED, text=keyword.closed_reply, description=keyword.description, word=keyword.word
        )

    def answer(self, notice: AutomaticNotice, is_owed: bool = False) -> None:
        """For free: in the response where the gateway takes it there, and else as a message.

        One that `is_owed` tells of a subscription's start or end, and no limit holds it back.
        """
        runtime, tx = self.repository.runtime, self.repository.tx
        if not wants(runtime, notice.merchant, notice.occasion):
            return
        if not (is_owed or take_answer(runtime, tx, self.inbound)):
            return
        notice = replace(notice, gateway=self.gateway.name, **self.reply_options)
        if not self.gateway.capabilities.answers_inbound or runtime.is_observing(self.gateway.name):
            notify(runtime, tx, [notice])
        else:
            self.inbound.answer_text = notice_text(runtime, notice)

    def derived_id(self, role: str) -> str:
        """The same after a restore, should the gateway forward the message again."""
        return str(uuid.uuid5(uuid.UUID(self.inbound.id), role))

    @property
    def reply_options(self) -> dict[str, Any]:
        return {"in_reply_to": self.message.reply_ref, "reply_from": self.message.reply_from}


def take_order(order: Order, keyword: Keyword, amount: int | None) -> None:
    """`amount` is None if the sender has named a price that is no choice, or is in doubt."""
    subscriber, inbound = order.subscriber, order.inbound
    if order.repository.runtime.is_observing(inbound.gateway):  # the order is the other system's
        return
    if not _can_pay(order.gateway, inbound.msisdn, keyword.currency):
        return
    asked = service_of(keyword)._asdict() | {"at": inbound.sent_at, "source_id": inbound.id}
    named = {"description": keyword.description, "word": keyword.word}

    def turn_away(notice: AutomaticNotice) -> None:
        if _predates_restore(order):  # each of these says that nothing was charged
            subscriber.log(ConsentEventKind.REFUSAL, None, how=Refusal.SENT_BEFORE_RESTORE, **asked)
        else:
            order.answer(notice)

    if reason := _refusal(order, subscriber.draft(ConsentEventKind.CONSENT, None, **asked)):
        subscriber.log(ConsentEventKind.REFUSAL, None, how=reason, **asked)
    elif order.message.paid_amount and not keyword.interval:
        inbound.answer_text = _priced(keyword, order.message.paid_amount).reply
    elif not keyword.enabled:
        turn_away(order.closing_notice(keyword))
    elif amount is None:
        turn_away(
            order.notice(Occasion.CHOOSE_AMOUNT, choices=keyword.prices, currency=keyword.currency, **named)
        )
    elif occasion := _brake(order, keyword := _priced(keyword, amount)):
        turn_away(order.notice(occasion, **named))
    elif keyword.interval:
        _subscribe(order, keyword)
    else:
        _charge_once(order, keyword)


def _priced(keyword: Keyword, amount: int) -> Keyword:
    if not keyword.amounts:
        return keyword
    priced = copy(keyword)
    priced.amount, priced.reply = amount, with_price(keyword.reply, amount, keyword.currency)
    priced.text = priced.reply if keyword.text == keyword.reply else keyword.text
    return priced


def _kept_terms(keyword: Keyword) -> dict[str, Any] | None:
    return {"failure_reply": keyword.failure_reply} if keyword.failure_reply else None


def _brake(order: Order, keyword: Keyword) -> Occasion | None:
    msisdn = order.inbound.msisdn
    whose = {"merchant": keyword.merchant, "gateway": keyword.gateway, "plan": keyword.plan, "msisdn": msisdn}
    if hold_on_order(order.repository.holds, **whose):
        return Occasion.ON_HOLD
    if not keyword.interval and order.limits.take(msisdn, keyword.amount, keyword.currency):
        return Occasion.NUMBER_LIMIT
    return None


def _refusal(order: Order, consent: ConsentEvent) -> Refusal | None:
    if order.message.consent_refused or order.inbound.sent_at < order.inbound.created_at - ORDERS_LAST:
        return Refusal.NO_CONSENT
    if is_stopped(order.subscriber.events, consent):
        return Refusal.STOPPED
    return Refusal.SENT_BEFORE_RESTORE if _may_be_paid_already(order) else None


def _may_be_paid_already(order: Order) -> bool:
    """Its payment would get the same id as before, but only a gateway that can be asked notices that."""
    return not (order.gateway.capabilities.polls or order.message.paid_amount) and _predates_restore(order)


def _predates_restore(order: Order) -> bool:
    restored_at = order.repository.restored_at
    return restored_at is not None and order.inbound.sent_at < restored_at


def _can_pay(gateway: AnyGateway, msisdn: str, currency: str) -> bool:
    try:
        payer_number(gateway, msisdn, currency)
    except InvalidInput:
        return False
    return True


def _charge_once(order: Order, keyword: Keyword) -> None:
    options = {"age": keyword.age} | order.reply_options
    payment = _payment(
        order,
        "order",
        method=Method.PREMIUM_SMS,
        text=keyword.reply,
        keyword=keyword.word,
        terms=_kept_terms(keyword),
        options={name: value for name, value in options.items() if value is not None} or None,
        **sale_of(keyword),
    )
    if order.gateway.capabilities.answers_inbound:
        order.inbound.answer_text, order.inbound.answer_amount = keyword.reply, keyword.amount
        _store_as_sent(order, payment, _ANSWERED)
    else:
        order.to_send.append(payment)


def _subscribe(order: Order, keyword: Keyword) -> None:
    subscriber, inbound = order.subscriber, order.inbound
    runtime, tx = order.repository.runtime, order.repository.tx
    plan = _plan_as_ordered(order, keyword.plan) if keyword.plan else None
    draft = _draft(order, keyword, plan or keyword)
    sign_up = SignUp(subscriber, draft, inbound.sent_at, inbound.id)
    under_way = [row for row in subscriber.live_for(draft) if row.keyword and row.status == draft.status]
    # One that has changed plan since is still what this word means to its subscriber.
    by_this_word = [row for row in subscriber.live if row.keyword == keyword.word and row.earlier_products]
    if reason := sign_up.refusal:
        sign_up.log_refusal(reason)
    elif running := sign_up.running or next(filter(is_running, by_this_word), None):
        sign_up.confirm(running)
        order.answer(notice_about(Occasion.ALREADY_SUBSCRIBED, inbound.id, running))
    elif under_way:
        sign_up.confirm(under_way[0])
    else:
        if plan:
            sign_up.introduce(plan)
        sign_up.spare_paid_days()
        sign_up.store(order.repository)
        inbound.payment_id, inbound.subscription_id = draft.first_payment_id, draft.id
        if draft.first_payment_id:
            reply = {"method": Method.PREMIUM_SMS, "text": keyword.reply, "terms": _kept_terms(keyword)}
            first = payment_for(
                draft, draft.first_payment_id, inbound.created_at, order.reply_options, **reply
            )
            order.to_send.append(first)
        else:
            withdraw_refused(runtime, tx, [row.id for row in subscriber.subscriptions])
        if draft.status == SubscriptionStatus.ACTIVE or order.gateway.capabilities.answers_inbound:
            order.answer(notice_about(Occasion.WELCOME, draft.id, draft), is_owed=True)


def _plan_as_ordered(order: Order, plan_id: str) -> Plan:
    """A price that has risen since the message was sent is not the one that its sender saw."""
    runtime, tx = order.repository.runtime, order.repository.tx
    plans = [
        current_plan(runtime, tx, order.inbound.merchant, plan_id, at).plan
        for at in (order.inbound.sent_at, None)
    ]
    return min(plans, key=lambda plan: plan.amount)


def _draft(order: Order, keyword: Keyword, terms: Plan | Keyword) -> Subscription:
    inbound = order.inbound
    return pending_subscription(
        order.subscriber.today,
        order.derived_id("order"),
        id=order.derived_id("subscription"),
        created_at=inbound.created_at,
        msisdn=inbound.msisdn,
        method=Method.PREMIUM_SMS if keyword.text else Method.DIRECT,
        text=keyword.text,
        age=keyword.age,
        interval=terms.interval,
        consent=Consent.KEYWORD,
        consent_id=order.message.consent_id if order.gateway.capabilities.keeps_consent else None,
        keyword=keyword.word,
        plan=keyword.plan,
        **sale_of(keyword) | {"amount": terms.amount, "description": terms.description},
    )


def book_paid_message(order: Order, keyword: Keyword | None) -> None:
    """On some short numbers the subscriber pays by sending, whatever the text."""
    inbound = order.inbound
    payment = _payment(
        order,
        "paid message",
        method=Method.DIRECT,
        merchant=inbound.merchant,
        gateway=inbound.gateway,
        amount=order.message.paid_amount,
        currency=next(iter(order.gateway.capabilities.currencies)),
        description=keyword.description if keyword else f"Message to {inbound.short_number}",
        keyword=keyword and keyword.word,
        campaign=keyword and keyword.campaign,
    )
    paid = Observation(
        Source.REPORT,
        Billing.BILLED,
        code="paid_by_sending",
        operator=order.message.operator,
        occurred_at=inbound.sent_at,
    )
    _store_as_sent(order, payment, paid)


def _payment(order: Order, role: str, **columns: Any) -> Payment:
    inbound = order.inbound
    inbound.payment_id = order.derived_id(role)
    return queued_payment(inbound.payment_id, inbound.created_at, msisdn=inbound.msisdn, **columns)


def _store_as_sent(order: Order, payment: Payment, said: Observation) -> None:
    runtime, tx = order.repository.runtime, order.repository.tx
    payment.gateway_ref, payment.called_at = order.message.reply_ref, payment.created_at
    watch(payment, order.gateway.capabilities.polls, payment.created_at)
    tx.insert(Payment, [payment])
    apply_evidence(runtime, tx, [(payment, [said])])
