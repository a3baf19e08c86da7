"""What a payment's new status does to its subscription."""

from collections.abc import Sequence

from billing.messages.automatic import AutomaticNotice, Occasion, notify
from billing.messages.receipts import notice_about
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.verdict import Judged
from billing.reversals.proposals import propose
from billing.reversals.state import reversals_of
from billing.reversals.tables import ReversalReason
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions import lifecycle
from billing.subscriptions.state import changing, lock_subscriptions
from billing.subscriptions.tables import Subscription, SubscriptionStatus


def follow_payments(runtime: Runtime, tx: Transaction, judged: Sequence[Judged]) -> None:
    own = [(item.payment, item.verdict) for item in judged if item.changed and item.payment.subscription_id]
    locked = lock_subscriptions(tx, {payment.subscription_id or "" for payment, _ in own})
    subscriptions: dict[str | None, Subscription] = {row.id: row for row in locked}
    unfollowed = {payment.id for payment, _ in own}
    notices: list[AutomaticNotice] = []
    with changing(runtime, tx, locked):
        for payment, verdict in own:
            subscription = subscriptions[payment.subscription_id]
            lifecycle.release_late_consent(subscription, payment, runtime.clock.now())
            if payment.status in CHARGED:
                if reason := _reason_to_give_back(tx, subscription, payment, unfollowed):
                    earlier = reversals_of(tx, [payment.id]).get(payment.id)
                    propose(runtime, tx, payment, earlier, reason, bool(verdict.cases))
                notices += _paid(runtime, subscription, payment)
            elif payment.status == PaymentStatus.FAILED:
                notices += _failed(runtime, tx, subscription, payment)
            unfollowed.remove(payment.id)
    notify(runtime, tx, notices)


def _reason_to_give_back(
    tx: Transaction, subscription: Subscription, payment: Payment, unfollowed: set[str]
) -> ReversalReason | None:
    if payment.status != PaymentStatus.BILLED:
        return None
    if subscription.canceled_at and (
        payment.id == subscription.first_payment_id
        or (payment.called_at or payment.created_at) > subscription.canceled_at
    ):
        return ReversalReason.CHARGED_AFTER_CANCELLATION
    # A first attempt that never let go of its period can have had no other beside it.
    if (payment.attempt or 1) > 1 or not payment.holds_period:
        others = _billed_in_period(tx, payment) - unfollowed
        return ReversalReason.PERIOD_PAID_TWICE if others else None
    return None


def _billed_in_period(tx: Transaction, payment: Payment) -> set[str]:
    attempts = tx.having(Payment, "subscription_id", [payment.subscription_id])
    return {row.id for row in attempts if row.period == payment.period and row.status == PaymentStatus.BILLED}


def _paid(runtime: Runtime, subscription: Subscription, payment: Payment) -> list[AutomaticNotice]:
    starts = subscription.status == SubscriptionStatus.PENDING
    lifecycle.after_paid(subscription, payment)
    gateway = runtime.gateways.get(subscription.gateway)
    # Where the join message is answered in the response, that answer was the welcome.
    if not starts or (gateway and gateway.capabilities.answers_inbound):
        return []
    return [notice_about(Occasion.WELCOME, subscription.id, subscription)]


def _failed(
    runtime: Runtime, tx: Transaction, subscription: Subscription, payment: Payment
) -> list[AutomaticNotice]:
    if subscription.status == SubscriptionStatus.CANCELED or payment.period != subscription.period:
        return []
    was_its_payment = subscription.paid_by == payment.id
    if was_its_payment:
        subscription.paid_by = min(_billed_in_period(tx, payment), default=None)
    is_latest = (payment.attempt or 0) == subscription.attempts
    if subscription.paid_by or not (is_latest or was_its_payment):
        return []
    rules, zone = runtime.merchant(subscription.merchant).renewals, runtime.settings.timezone
    if lifecycle.after_failure(subscription, payment, rules, runtime.clock.now(), zone):
        return [notice_about(Occasion.RENEWAL_FAILED, payment.id, subscription)]
    return []
