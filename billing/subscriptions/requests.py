"""What merchants and subscribers do to subscriptions. Each is safe to repeat."""

from collections.abc import Callable, Sequence

from billing.messages.automatic import Occasion, notify
from billing.messages.receipts import notice_about
from billing.payments.charging import submitting
from billing.payments.settle import settle
from billing.payments.steps import WITHDRAWN, give_up_sending
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.idempotency import claim_key
from billing.store.transaction import Transaction
from billing.subscriptions import lifecycle
from billing.subscriptions.intents import SubscriptionRequest, draft_subscription, first_payment
from billing.subscriptions.state import changing, lock_subscriptions, store_new
from billing.subscriptions.tables import CancelReason, Subscription


def create_subscription(
    runtime: Runtime, merchant: str, idempotency_key: str, request: SubscriptionRequest
) -> Subscription:
    new_id = runtime.new_id()
    with submitting(runtime, runtime.gateway_of(merchant, request.gateway)) as submission:
        tx = submission.tx
        subscription_id = claim_key(tx, merchant, idempotency_key, "subscription", request, new_id)
        if subscription_id == new_id:
            subscription = draft_subscription(runtime, merchant, request, new_id)
            store_new(runtime, tx, [subscription])
            if subscription.first_payment_id:
                submission.add(first_payment(subscription, request, subscription.first_payment_id))
            elif request.send_welcome:
                notify(runtime, tx, [notice_about(Occasion.WELCOME, new_id, subscription)])
    with runtime.db.read() as tx:
        return tx.having(Subscription, "id", [subscription_id])[0]


def pause_subscription(runtime: Runtime, subscription_id: str) -> Subscription:
    return _change_one(runtime, subscription_id, lifecycle.pause)


def resume_subscription(runtime: Runtime, subscription_id: str) -> Subscription:
    return _change_one(runtime, subscription_id, lambda row: lifecycle.resume(row, runtime.local_day()))


def cancel_subscription(runtime: Runtime, subscription_id: str, at_period_end: bool = False) -> Subscription:
    def cancel(subscription: Subscription) -> None:
        if at_period_end:
            lifecycle.cancel_at_period_end(subscription, runtime.clock.now(), runtime.local_day())
        else:
            lifecycle.cancel(subscription, CancelReason.REQUESTED, runtime.clock.now())

    return _change_one(runtime, subscription_id, cancel)


def _change_one(
    runtime: Runtime, subscription_id: str, change: Callable[[Subscription], None]
) -> Subscription:
    with runtime.db.write() as tx:
        change_subscriptions(runtime, tx, [subscription_id], change)
        return tx.having(Subscription, "id", [subscription_id])[0]


def change_subscriptions(
    runtime: Runtime, tx: Transaction, ids: Sequence[str], change: Callable[[Subscription], None]
) -> None:
    """Also withdraws the unsent payments that are no longer wanted."""
    locked = lock_subscriptions(tx, ids)
    with changing(runtime, tx, locked):
        for subscription in locked:
            change(subscription)
    by_id: dict[str | None, Subscription] = {subscription.id: subscription for subscription in locked}
    # One that is locked is left to the sender, which looks at the subscription before each call.
    its_own = Payment.c.subscription_id.in_(ids)
    unsent = tx.all(Payment, its_own, Payment.c.step.in_([Step.SEND, Step.AWAIT_CUSTOMER]), skip_locked=True)
    now = runtime.clock.now()
    withdrawn = [
        (payment, give_up_sending(payment, True, now, WITHDRAWN))
        for payment in unsent
        if not lifecycle.may_be_sent(by_id[payment.subscription_id], payment)
    ]
    settle(runtime, tx, withdrawn)
