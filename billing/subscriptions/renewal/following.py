"""What a payment's new status does to its subscription."""

from collections.abc import Sequence
from dataclasses import replace

from billing.facts import FailureCode
from billing.messages.automatic import AutomaticNotice, Occasion, notify
from billing.messages.receipts import notice_about
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.verdict import PaymentTransition
from billing.reversals.state import reversals_of
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import ConsentEventKind
from billing.subscriptions.refunds import due_back, note_standing, review, standing_of
from billing.subscriptions.repository import changing
from billing.subscriptions.rules import dunning
from billing.subscriptions.subscriber import load_subscribers
from billing.subscriptions.tables import Subscription, SubscriptionStatus


def follow_payments(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    own = [item for item in judged if item.payment.subscription_id and (item.changed or item.eventful)]
    if not own:
        return
    # All of a number's subscriptions are locked, so that two payments for the same days see each other.
    numbers = {item.payment.msisdn for item in own if item.payment.msisdn}
    owners = {row.id: row for row in tx.where_in(Subscription, "msisdn", numbers, lock=True)}
    own = [item for item in own if item.payment.subscription_id in owners]  # any other has been erased
    since = min((item.payment.period for item in own if item.payment.period), default=None)
    records = ConsentLog(runtime, tx).load(numbers, since)
    reversals, now = reversals_of(tx, [item.payment.id for item in own]), runtime.clock.now()
    notices: list[AutomaticNotice] = []
    in_question: set[tuple[str, str]] = set()
    touched = {item.payment.subscription_id for item in own}
    with changing(records, [row for row in owners.values() if row.id in touched]):
        for item in own:
            payment, subscription = item.payment, owners[item.payment.subscription_id or ""]
            standing = standing_of(payment, item.evidence, reversals.get(payment.id))
            is_news = note_standing(records, subscription, payment, item.evidence, standing, now)
            if is_news and (standing != ConsentEventKind.PAID or due_back(records.about(subscription))):
                in_question.add((subscription.merchant, subscription.msisdn))
            # A second click on a page is on the record, but is no attempt at any period.
            if item.changed and (payment.attempt or payment.id == subscription.first_payment_id):
                dunning.release_late_consent(subscription, payment, now)
                if item.status_before in CHARGED and payment.status not in CHARGED:
                    dunning.give_back_intro_period(subscription, payment)
                if payment.status in CHARGED:
                    notices += _paid(runtime, subscription, payment, item.status_before not in CHARGED)
                elif payment.status == PaymentStatus.FAILED:
                    notices += _failed(runtime, tx, subscription, payment)
    for merchant, msisdn in sorted(in_question):
        review(load_subscribers(runtime, tx, merchant, [msisdn], lock=True)[msisdn])
    notify(runtime, tx, notices)


def _billed_in_period(tx: Transaction, payment: Payment) -> set[str]:
    attempts = tx.where_in(Payment, "subscription_id", [payment.subscription_id])
    return {row.id for row in attempts if row.period == payment.period and row.status == PaymentStatus.BILLED}


def _paid(
    runtime: Runtime, subscription: Subscription, payment: Payment, is_first_word: bool
) -> list[AutomaticNotice]:
    starts = subscription.status == SubscriptionStatus.PENDING
    welcome = notice_about(Occasion.WELCOME, subscription.id, subscription) if starts else None
    dunning.after_paid(subscription, payment, is_first_word)
    gateway = runtime.gateways.get(subscription.gateway)
    # Where the join message is answered in the response, that answer was the welcome.
    if welcome is None or (gateway and gateway.capabilities.answers_inbound):
        return []
    return [welcome]


def _failed(
    runtime: Runtime, tx: Transaction, subscription: Subscription, payment: Payment
) -> list[AutomaticNotice]:
    if subscription.status == SubscriptionStatus.CANCELED or payment.period != subscription.period:
        return []
    was_its_payment = subscription.paid_by == payment.id
    if was_its_payment:
        subscription.paid_by = min(_billed_in_period(tx, payment), default=None)
    is_latest = (payment.attempt or 0) == subscription.attempts
    if subscription.paid_by:
        return []
    if not (is_latest or was_its_payment):
        # While this one was in doubt, the attempts after it were held back.
        attempts = tx.where_in(Payment, "subscription_id", [subscription.id])
        later = [
            row for row in attempts if row.period == payment.period and row.attempt == subscription.attempts
        ]
        if not subscription.retry_at and all(row.failure_code == FailureCode.CANCELED for row in later):
            subscription.retry_at = runtime.clock.now()
        return []
    cancels = payment.failure_code in runtime.merchant(subscription.merchant).renewals.cancel_on
    if payment.failure_code == FailureCode.REJECTED and payment.attempt and cancels:
        subscription.rejected_at = runtime.clock.now()  # `rejections` decides, when it has seen the others
        return []
    return count_failure(runtime, subscription, payment)


def count_failure(runtime: Runtime, subscription: Subscription, payment: Payment) -> list[AutomaticNotice]:
    rules, zone = runtime.merchant(subscription.merchant).renewals, runtime.settings.timezone
    if dunning.after_failure(subscription, payment, rules, runtime.clock.now(), zone):
        return [
            replace(notice_about(Occasion.RENEWAL_FAILED, payment.id, subscription), amount=payment.amount)
        ]
    return []
