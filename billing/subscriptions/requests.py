"""What merchants and subscribers do to subscriptions. Each is safe to repeat."""

from collections.abc import Callable

from billing.errors import Conflict, InvalidInput
from billing.messages.automatic import Occasion, notify
from billing.messages.receipts import notice_about
from billing.payments.charging import submitting
from billing.runtime import Runtime
from billing.store.idempotency import claim_key
from billing.store.transaction import Transaction
from billing.subscriptions import lifecycle
from billing.subscriptions.consents import consent_has_ended
from billing.subscriptions.holding_back import withdraw_refused
from billing.subscriptions.intents import SubscriptionRequest, draft_subscription, first_payment
from billing.subscriptions.permission.record import Records
from billing.subscriptions.permission.rule import EXPLANATIONS
from billing.subscriptions.plans import with_plan
from billing.subscriptions.signing_up import SignUp, run_beside
from billing.subscriptions.state import changing, lock_subscriptions
from billing.subscriptions.subscriber import lock_subscriber
from billing.subscriptions.tables import CancelReason, Consent, Subscription


def create_subscription(
    runtime: Runtime, merchant: str, idempotency_key: str, request: SubscriptionRequest
) -> Subscription:
    new_id = runtime.new_id()
    with runtime.db.read() as tx:
        terms = with_plan(tx, merchant, request)
    with submitting(runtime, runtime.gateway_of(merchant, terms.gateway)) as submission:
        tx = submission.tx
        subscription_id = claim_key(tx, merchant, idempotency_key, "subscription", request, new_id)
        if subscription_id == new_id:
            subscription = _sign_up(runtime, tx, merchant, terms, new_id)
            if subscription.first_payment_id:
                submission.add(first_payment(subscription, request, subscription.first_payment_id))
            elif request.send_welcome:
                notify(runtime, tx, [notice_about(Occasion.WELCOME, new_id, subscription)])
    with runtime.db.read() as tx:
        return tx.having(Subscription, "id", [subscription_id])[0]


def _sign_up(
    runtime: Runtime, tx: Transaction, merchant: str, request: SubscriptionRequest, new_id: str
) -> Subscription:
    draft = draft_subscription(runtime, merchant, request, new_id)
    subscriber = lock_subscriber(runtime, tx, merchant, draft.msisdn)
    sign_up = SignUp(subscriber, draft, request.consented_at or draft.created_at)
    if reason := sign_up.refusal:
        raise Conflict("consent_outranked", f"the consent is too old to count. {EXPLANATIONS[reason]}")
    if running := sign_up.running:
        if draft.plan:
            raise Conflict("already_subscribed", f"this number has that service as subscription {running.id}")
        if draft.consent == Consent.EXISTING:
            run_beside(sign_up, running)
    if draft.consent == Consent.EXISTING and consent_has_ended(subscriber, draft, request.consented_at):
        problem = "was ended at the gateway with its subscription; if it was given anew, send consented_at"
        raise InvalidInput("consent_id", problem)
    sign_up.store()
    withdraw_refused(runtime, tx, [row.id for row in subscriber.subscriptions if row is not draft])
    return draft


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
        (subscription,) = lock_subscriptions(tx, [subscription_id])
        with changing(Records(runtime, tx), [subscription]):
            change(subscription)
        withdraw_refused(runtime, tx, [subscription_id])
        return tx.having(Subscription, "id", [subscription_id])[0]
