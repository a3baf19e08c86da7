"""What merchants and support do to a subscription. Each is safe to repeat, and nothing is prorated."""

from collections.abc import Callable
from datetime import date

from billing.clock_check import require_right_clock
from billing.errors import Conflict, InvalidInput
from billing.holds.holding import on_hold
from billing.holds.tables import HoldReason
from billing.payments.intents import SEND_WITHIN
from billing.payments.product import Product, check_cap, product_columns
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from billing.subscriptions.holds import covered_by
from billing.subscriptions.plans.notices import withdraw_untrue_notices
from billing.subscriptions.plans.terms import current_plan, renewal_method
from billing.subscriptions.refunds import review
from billing.subscriptions.renewals import new_run, queue_charges, withdraw_refused
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import lifecycle, pricing
from billing.subscriptions.rules.consent import EXPLANATIONS, Refusal, ending
from billing.subscriptions.rules.paid_days import first_free_day, kept_since
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import Subscriber, payments_in
from billing.subscriptions.schemas import Amendment, Pause, Resumption, SubscriptionState, check_not_far_off
from billing.subscriptions.stops_file import leave_mark
from billing.subscriptions.tables import (
    AGREED,
    RENEWING,
    PriceChange,
    PriceNotice,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.tables import ConsentEventKind as Kind

Decide = Callable[[Repository, Subscriber, Subscription], None]

_CAN_BE_CLEARED = {"reference", "metadata"}


def _change(
    runtime: Runtime, subscription_id: str, decide: Decide, dry_run: bool = False
) -> SubscriptionState:
    """Loads the subscriber, decides, and saves what differs. A dry run does all of it, and rolls it back."""
    with runtime.db.write() as tx:
        repository, (seen,) = Repository(runtime, tx), tx.where_in(Subscription, "id", [subscription_id])
        if seen.msisdn:
            subscriber = repository.lock(seen.merchant, [seen.msisdn])[seen.msisdn]
        else:  # erased, and so canceled
            ((subscriber, _),) = repository.hold_rows([seen])
        row = subscriber.subscription(subscription_id)
        decide(repository, subscriber, row)
        withdraw_untrue_notices(tx, [(subscriber, row)])
        _free_refunded_period(tx, subscriber, row)
        repository.save(announce_moves=True)
        review(repository, subscriber)
        withdraw_refused(runtime, tx, [subscription_id])
        (loaded,) = Repository(runtime, tx).read_rows(tx.where_in(Subscription, "id", [subscription_id]))
        if dry_run:
            tx.connection.rollback()
        return SubscriptionState(*loaded)


def _free_refunded_period(tx: Transaction, subscriber: Subscriber, row: Subscription) -> None:
    """The next period may begin on the very day that a refunded one did, and only one payment can hold it."""
    for first, last in payments_in(subscriber.own(row)):
        if last.kind == Kind.REFUNDED and first.first_day == row.next_period:
            tx.update(Payment, Payment.c.id == first.source_id, holds_period=False)


def pause_subscription(runtime: Runtime, subscription_id: str, asked: Pause) -> SubscriptionState:
    if asked.until:
        check_not_far_off("until", asked.until, runtime.local_day())
        if asked.until <= runtime.local_day():
            raise InvalidInput("until", "must be after today")

    def pause(_: Repository, subscriber: Subscriber, row: Subscription) -> None:
        is_turned_off = "keep_paid_days" in asked.model_fields_set and not asked.keep_paid_days
        if is_turned_off and kept_since(subscriber.own(row)):
            raise InvalidInput("keep_paid_days", "this pause keeps them already, and cannot take them away")
        lifecycle.pause(subscriber, row, asked.until, asked.keep_paid_days)

    return _change(runtime, subscription_id, pause, asked.dry_run)


def resume_subscription(runtime: Runtime, subscription_id: str, asked: Resumption) -> SubscriptionState:
    def resume(_: Repository, subscriber: Subscriber, row: Subscription) -> None:
        lifecycle.resume(subscriber, row, min(row.resume_on or date.max, subscriber.today), asked.restart)

    return _change(runtime, subscription_id, resume, asked.dry_run)


def cancel_subscription(
    runtime: Runtime, subscription_id: str, at_period_end: bool = False
) -> SubscriptionState:
    def cancel(_: Repository, subscriber: Subscriber, row: Subscription) -> None:
        lifecycle.request_cancellation(subscriber, row, at_period_end)

    return _change(runtime, subscription_id, cancel)


def retry_subscription(runtime: Runtime, subscription_id: str) -> SubscriptionState:
    """While one attempt is under way, asking again does nothing."""
    with runtime.db.read() as tx:
        (seen,) = tx.where_in(Subscription, "id", [subscription_id])
    require_right_clock(runtime, [runtime.gateway_of(seen.merchant, seen.gateway)])

    def retry(repository: Repository, subscriber: Subscriber, row: Subscription) -> None:
        lifecycle.require(row, (SubscriptionStatus.PAST_DUE,), "retried")
        gateway = runtime.gateway_of(row.merchant, row.gateway)
        if row.cancel_on:
            raise Conflict("wrong_subscription_status", "a subscription that is ending cannot be retried")
        runtime.require_not_observing(gateway.name)
        for hold in repository.holds:
            if repository.tx.first(Subscription, Subscription.c.id == row.id, covered_by([hold])):
                if hold.reason != HoldReason.MASS_DECLINE:
                    raise on_hold(hold)
                raise Conflict("renewals_held", "this account's renewals are held; resolve its case first")
        period = lifecycle.period_on(row, subscriber.today)[0]
        attempts = repository.tx.where_in(Payment, "subscription_id", [row.id])
        if row.rejected_at or any(one.holds_period and one.period == period for one in attempts):
            return
        row.retry_at, run = subscriber.now, new_run(runtime, gateway)
        refused = queue_charges(repository, [(subscriber, row)], run, subscriber.now + SEND_WITHIN, None)
        if refused or not (run.renewals or run.ended):  # the latter waits for the notice of its new plan
            reason = refused[0].reason if refused else Refusal.PRICE_NOT_NOTIFIED
            raise Conflict(
                "charge_refused", say("it is not charged. {sentence}", sentence=say(EXPLANATIONS[reason]))
            )
        leave_mark(runtime, repository.tx)

    return _change(runtime, subscription_id, retry)


def amend_subscription(runtime: Runtime, subscription_id: str, asked: Amendment) -> SubscriptionState:
    given = asked.model_fields_set - {"dry_run", "agreed"}
    for name in given - _CAN_BE_CLEARED:
        if getattr(asked, name) is None:
            raise InvalidInput(name, "cannot be null; leave it out to keep it as it is")
    if asked.agreed and not given - _CAN_BE_CLEARED:
        raise InvalidInput("agreed", "needs what was agreed to, such as `amount` or `plan`")

    def amend(repository: Repository, subscriber: Subscriber, row: Subscription) -> None:
        may_be_pending = (SubscriptionStatus.PENDING,) if given <= _CAN_BE_CLEARED else ()
        lifecycle.require(row, (*RENEWING, SubscriptionStatus.PAUSED, *may_be_pending), "changed")
        _amend(repository, subscriber, row, asked)

    return _change(runtime, subscription_id, amend, asked.dry_run)


def _amend(repository: Repository, subscriber: Subscriber, row: Subscription, asked: Amendment) -> None:
    was, alike = (row.plan, row.reference), {other.id for other in subscriber.live_for(row)}
    if asked.cancel_at_period_end is False:
        lifecycle.withdraw_cancellation(subscriber, row)
    if "metadata" in asked.model_fields_set:
        row.merchant_data = asked.metadata
    if "reference" in asked.model_fields_set:
        row.reference = asked.reference
    # The day that it has already still ends the retries before it.
    moved_to = asked.next_charge_on if asked.next_charge_on != row.next_period or row.retry_at else None
    if moved_to:
        _move(subscriber, row, moved_to)
    _reprice(repository, subscriber, row, asked)
    if twin := next((one for one in subscriber.live_for(row) if one.id not in alike), None):
        cause = say("this number has that service as subscription {id}; cancel one of them", id=twin.id)
        raise Conflict("already_subscribed", cause)
    if moved_to or was != (row.plan, row.reference):
        subscriber.log(Kind.CHANGE, row, first_day=moved_to)
        if ending(subscriber.events, row.id) == Refusal.STOPPED:
            raise Conflict(
                "consent_outranked", "the subscriber has stopped that service, and must agree to it anew"
            )
    if asked.cancel_at_period_end:
        lifecycle.request_cancellation(subscriber, row, at_period_end=True)


def _move(subscriber: Subscriber, row: Subscription, day: date) -> None:
    check_not_far_off("next_charge_on", day, subscriber.today)
    if row.cancel_on:
        raise InvalidInput("next_charge_on", "it is ending; send cancel_at_period_end false as well")
    paid = first_free_day(subscriber, row, by_payments_alone=True)
    if day < (earliest := max(subscriber.today, row.trial_ends_on or date.min, paid)):
        raise InvalidInput(
            "next_charge_on",
            say("must be {day} or later: the days before are past, free or paid for", day=earliest),
        )
    if day != row.next_period:
        row.anchor = day
    lifecycle.start_on(row, day)


def _reprice(repository: Repository, subscriber: Subscriber, row: Subscription, asked: Amendment) -> None:
    """The merchant's last word outranks a higher price, or another plan's, that it has announced before."""
    runtime, offers = repository.runtime, pricing.offers_in(subscriber.own(row))
    begun = pricing.begun_offers(subscriber.own(row), subscriber.today)
    present, later = pricing.last_set(subscriber, row), offers[len(begun) :]
    is_switch, upcoming = asked.plan not in (None, row.plan), list[PriceChange]()
    if asked.plan and is_switch:
        price, upcoming = _switch_plan(repository, row, asked.plan)
        price = price._replace(amount=asked.amount or price.amount)
    else:
        price = Price(asked.amount or present.amount, present.interval)
        later = [offer for offer in later if price != present and Price.of(offer).is_higher_than(price)]
    is_agreed_already = begun and begun[-1].how == AGREED
    is_agreed = asked.agreed and (asked.amount or asked.plan) and not is_agreed_already
    # Asking again changes nothing, but after a notice that failed it has a new one sent.
    if (
        is_switch
        or price != present
        or is_agreed
        or (asked.amount and row.price_notice == PriceNotice.FAILED)
    ):
        check_cap(runtime, row.merchant, price.amount)
        pricing.withdraw(subscriber, row, later)
        if asked.agreed:
            subscriber.log(Kind.CONSENT, row, how=AGREED, **price._asdict())
        pricing.offer(
            subscriber, row, price, subscriber.today, runtime.new_id(), AGREED if asked.agreed else None
        )
        pricing.show_cut(subscriber, row)
    elif asked.agreed and not is_agreed_already:
        subscriber.log(Kind.CONSENT, row, how=AGREED, **Price.of(row)._asdict())
    for change in upcoming:
        pricing.offer(subscriber, row, Price(change.amount, price.interval), change.starts_on, change.id)


def _switch_plan(repository: Repository, row: Subscription, plan_id: str) -> tuple[Price, list[PriceChange]]:
    """It has the new product at once. The phone bill keeps the old one until the price applies."""
    runtime = repository.runtime
    plan, upcoming = current_plan(runtime, repository.tx, row.merchant, plan_id)
    if plan.currency != row.currency:
        raise InvalidInput(
            "plan",
            say(
                "is in {currency}, and the subscription is in {own}", currency=plan.currency, own=row.currency
            ),
        )
    gateway = runtime.gateway_of(row.merchant, row.gateway)
    row.earlier_products = [*(row.earlier_products or []), pricing.product_of(row)]
    sold = Product.model_construct(**{name: getattr(plan, name) for name in Product.model_fields})
    kept = {"amount": row.amount, "campaign": row.campaign or plan.campaign}
    vars(row).update(product_columns(runtime, gateway, sold) | kept)
    row.plan, row.age, row.text = plan.id, plan.age, plan.text or row.text
    row.method = renewal_method(gateway, row.text)
    return Price.of(plan), upcoming
