"""What merchants and subscribers do to subscriptions. Each is safe to repeat."""

from collections.abc import Callable
from datetime import date
from functools import partial

from billing.errors import Conflict, InvalidInput
from billing.messages.automatic import Occasion, notify
from billing.messages.receipts import notice_about
from billing.payments.charging import submitting
from billing.payments.intents import SEND_WITHIN
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.idempotency import claim_key
from billing.store.transaction import Transaction
from billing.subscriptions.consents import consent_has_ended
from billing.subscriptions.holding_back import withdraw_refused
from billing.subscriptions.intents import (
    SubscriptionRequest,
    check_not_far_off,
    draft_subscription,
    first_payment,
)
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import STARTS, ConsentEventKind
from billing.subscriptions.plans.notices import withdraw_untrue_notices
from billing.subscriptions.plans.terms import terms_of, with_plan
from billing.subscriptions.prices.offering import show_coming_price
from billing.subscriptions.refunds import review
from billing.subscriptions.renewal.rejections import is_held
from billing.subscriptions.renewal.runs import new_run
from billing.subscriptions.renewals import queue_payments
from billing.subscriptions.repository import changing, lock_subscriptions
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.consent import EXPLANATIONS
from billing.subscriptions.signups import SignUp, paid_until, run_beside
from billing.subscriptions.subscriber import Subscriber, lock_subscriber
from billing.subscriptions.tables import CancelReason, Consent, Subscription, SubscriptionStatus


def create_subscription(
    runtime: Runtime, merchant: str, idempotency_key: str, request: SubscriptionRequest
) -> Subscription:
    new_id = runtime.new_id()
    terms = with_plan(runtime, merchant, request)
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
        return tx.where_in(Subscription, "id", [subscription_id])[0]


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
            raise Conflict(
                "already_subscribed",
                f"this number has that service as subscription {running.id}; change or cancel that one",
            )
        if draft.consent == Consent.EXISTING:
            run_beside(sign_up, running)
    if draft.consent == Consent.EXISTING and consent_has_ended(subscriber, draft, request.consented_at):
        problem = "was ended at the gateway with its subscription; if it was given anew, send consented_at"
        raise InvalidInput("consent_id", problem)
    if draft.plan:
        sign_up.introduce(terms_of(runtime, tx, merchant, draft.plan).plan, request.next_charge_on is None)
    sign_up.store()
    withdraw_refused(runtime, tx, [row.id for row in subscriber.subscriptions if row is not draft])
    return draft


def pause_subscription(runtime: Runtime, subscription_id: str, until: date | None = None) -> Subscription:
    if until:
        check_not_far_off("until", until, runtime.local_day())
        if until <= runtime.local_day():
            raise InvalidInput("until", "must be after today")
    return change_one(runtime, subscription_id, lambda _, row: lifecycle.pause(row, until))


def resume_subscription(runtime: Runtime, subscription_id: str, restart: bool = False) -> Subscription:
    def resume(subscriber: Subscriber, row: Subscription) -> None:
        restarts = restart and row.status == SubscriptionStatus.PAUSED
        # Nothing has been charged here for days that were paid elsewhere, and they are paid all the same.
        starts = [entry for entry in subscriber.records.own(row) if entry.kind in STARTS and entry.first_day]
        said = max(starts, key=lambda entry: entry.id).first_day if starts else None
        start = max(first_free_day(subscriber, row), said or date.min)
        lifecycle.resume(row, runtime.local_day(), start if restarts else None)

    return change_one(runtime, subscription_id, resume)


def first_free_day(subscriber: Subscriber, row: Subscription) -> date:
    """The first day, from today on, that neither a payment nor a trial covers or may cover."""
    records = subscriber.records
    own = records.tx.where_in(Payment, "subscription_id", [row.id])
    ends = [payment.period_end for payment in own if payment.status != PaymentStatus.FAILED]
    others = None if row.allow_duplicate else paid_until(subscriber, row, by_payments_alone=True)
    return max(filter(None, [records.runtime.local_day(), row.trial_ends_on, others, *ends]))


def retry_subscription(runtime: Runtime, subscription_id: str) -> Subscription:
    """While one attempt is under way, asking again does nothing."""
    with runtime.db.write() as tx:
        (row,) = lock_subscriptions(tx, [subscription_id])
        lifecycle.require(row, (SubscriptionStatus.PAST_DUE,), "retried")
        gateway, now = runtime.gateway_of(row.merchant, row.gateway), runtime.clock.now()
        if row.cancel_on:
            raise Conflict("wrong_subscription_status", "a subscription that is ending cannot be retried")
        if is_held(tx, gateway):
            raise Conflict("renewals_held", "this account's renewals are held; resolve its case first")
        period = lifecycle.days_due(row, runtime.local_day())[0]
        attempts = tx.where_in(Payment, "subscription_id", [row.id])
        if not row.rejected_at and not any(one.holds_period and one.period == period for one in attempts):
            row.retry_at = now
            outcome = queue_payments(
                ConsentLog(runtime, tx), [row], new_run(runtime, gateway), None, now + SEND_WITHIN
            )
            for refused in outcome.refused:
                raise Conflict("charge_refused", f"it is not charged. {EXPLANATIONS[refused.reason]}")
        return row


def cancel_subscription(runtime: Runtime, subscription_id: str, at_period_end: bool = False) -> Subscription:
    return change_one(runtime, subscription_id, partial(cancel_as_asked, at_period_end=at_period_end))


def cancel_as_asked(subscriber: Subscriber, row: Subscription, at_period_end: bool) -> None:
    records, runtime = subscriber.records, subscriber.records.runtime
    if row.cancel_on and row.status != SubscriptionStatus.CANCELED:
        # Asking again outranks an order that was sent in between, and has not reached us yet.
        records.add([records.draft_about(ConsentEventKind.CANCELLATION, row, how=CancelReason.REQUESTED)])
    if at_period_end:
        lifecycle.cancel_at_period_end(row, runtime.clock.now(), runtime.local_day())
    else:
        lifecycle.cancel(row, CancelReason.REQUESTED, runtime.clock.now())


def change_one(
    runtime: Runtime, subscription_id: str, change: Callable[[Subscriber, Subscription], None]
) -> Subscription:
    with runtime.db.write() as tx:
        (seen,) = tx.where_in(Subscription, "id", [subscription_id])
        if not seen.msisdn:  # erased, and so canceled: it has no record, and nothing can change it
            change(Subscriber(ConsentLog(runtime, tx), seen.merchant, "", []), seen)
            return seen
        subscriber = lock_subscriber(runtime, tx, seen.merchant, seen.msisdn)
        row = next(row for row in subscriber.subscriptions if row.id == subscription_id)
        with changing(subscriber.records, [row], announce=True):
            change(subscriber, row)
            show_coming_price(subscriber.records, row)
        withdraw_untrue_notices(subscriber.records, [row])
        review(subscriber)
        withdraw_refused(runtime, tx, [subscription_id])
        return tx.where_in(Subscription, "id", [subscription_id])[0]
