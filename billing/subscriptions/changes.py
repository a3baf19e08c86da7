"""Changing a subscription in place, so that it keeps its consent. Nothing is prorated."""

from datetime import date

from pydantic import Field

from billing.errors import Conflict, InvalidInput
from billing.inputs import Amount, Day, Input, Line, Metadata
from billing.payments.product import Product, check_cap, product_columns
from billing.runtime import Runtime
from billing.subscriptions.intents import check_not_far_off
from billing.subscriptions.permission.tables import ConsentEventKind
from billing.subscriptions.plans.terms import renewal_method, terms_of
from billing.subscriptions.prices import offering
from billing.subscriptions.requests import cancel_as_asked, change_one, first_free_day
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.calendar import Interval
from billing.subscriptions.rules.consent import Charge, Refusal, refusal
from billing.subscriptions.rules.pricing import Price, offers_in
from billing.subscriptions.rules.subscriber import same_service
from billing.subscriptions.subscriber import Subscriber
from billing.subscriptions.tables import RENEWING, PriceNotice, Subscription, SubscriptionStatus

_CAN_BE_CLEARED = {"reference", "metadata"}


class Amendment(Input):
    """A field that is left out stays as it is."""

    amount: Amount | None = None
    plan: Line | None = None
    next_charge_on: Day | None = None
    reference: Line | None = Field(default=None, description="Null clears it")
    metadata: Metadata | None = Field(default=None, description="Null clears it")
    cancel_at_period_end: bool | None = Field(default=None, description="False undoes such a cancellation")


def amend_subscription(runtime: Runtime, subscription_id: str, asked: Amendment) -> Subscription:
    for name in asked.model_fields_set - _CAN_BE_CLEARED:
        if getattr(asked, name) is None:
            raise InvalidInput(name, "cannot be null; leave it out to keep it as it is")
    return change_one(runtime, subscription_id, lambda subscriber, row: _amend(subscriber, row, asked))


def _amend(subscriber: Subscriber, row: Subscription, asked: Amendment) -> None:
    records, given = subscriber.records, asked.model_fields_set
    may_be_pending = (SubscriptionStatus.PENDING,) if given <= _CAN_BE_CLEARED else ()
    lifecycle.require(row, (*RENEWING, SubscriptionStatus.PAUSED, *may_be_pending), "changed")
    today = records.runtime.local_day()
    was, alike = (row.plan, row.reference, row.next_period), {other.id for other in subscriber.live_for(row)}
    if asked.cancel_at_period_end is False and row.cancel_on:
        if row.cancel_on <= today:
            raise Conflict(
                "wrong_subscription_status", f"it ended on {row.cancel_on}; create a new subscription"
            )
        row.cancel_on = None
    if "metadata" in given:
        row.merchant_data = asked.metadata
    if "reference" in given:
        row.reference = asked.reference
    if asked.next_charge_on and asked.next_charge_on != row.next_period:
        _move(subscriber, row, asked.next_charge_on)
    if asked.plan and asked.plan != row.plan:
        _switch_plan(subscriber, row, asked.plan, asked.amount)
    elif asked.amount:
        _set_price(subscriber, row, Price(asked.amount, _coming_interval(subscriber, row)))
    if twin := next(
        (one for one in subscriber.live if one is not row and one.id not in alike and same_service(one, row)),
        None,
    ):
        raise Conflict(
            "already_subscribed",
            f"this number has that service as subscription {twin.id}; cancel one of them",
        )
    if was != (row.plan, row.reference, row.next_period):
        first_day = row.next_period if row.next_period != was[2] else None
        records.add([records.draft_about(ConsentEventKind.CHANGE, row, first_day=first_day)])
        if refusal(subscriber.record, Charge(row.id)) == Refusal.STOPPED:
            raise Conflict(
                "consent_outranked", "the subscriber has stopped that service, and must agree to it anew"
            )
    if asked.cancel_at_period_end:
        cancel_as_asked(subscriber, row, at_period_end=True)


def _move(subscriber: Subscriber, row: Subscription, day: date) -> None:
    check_not_far_off("next_charge_on", day, subscriber.records.runtime.local_day())
    if row.cancel_on:
        raise InvalidInput("next_charge_on", "it is ending; send cancel_at_period_end false as well")
    if day < (earliest := first_free_day(subscriber, row)):
        raise InvalidInput(
            "next_charge_on", f"must be {earliest} or later: the days before are past, free or paid for"
        )
    lifecycle.start_on(row, day)
    row.anchor = day
    if row.period_amount == 0:
        row.trial_ends_on = day


def _coming_interval(subscriber: Subscriber, row: Subscription) -> Interval:
    """A subscription that has changed plan keeps its interval until the new price applies."""
    latest = offers_in(subscriber.records.own(row))
    return Price.of(latest[-1] if latest else row).interval


def _set_price(subscriber: Subscriber, row: Subscription, price: Price) -> None:
    records, today = subscriber.records, subscriber.records.runtime.local_day()
    check_cap(records.runtime, row.merchant, price.amount)
    offers = offers_in(records.own(row))
    begun = [entry for entry in offers if entry.first_day and entry.first_day <= today]
    is_new = price != Price.of(begun[-1] if begun else row)
    if is_new:  # the merchant's last word outranks a rise that it has announced before
        rises = [entry for entry in offers[len(begun) :] if Price.of(entry).is_higher_than(price)]
        offering.withdraw(records, row, rises)
    # Asking again changes nothing, but after a notice that failed it has a new one sent.
    if is_new or row.price_notice == PriceNotice.FAILED:
        offering.offer(records, row, price, today, records.runtime.new_id())
    if price.interval == row.interval and price.amount < row.amount:
        row.period_amount = row.amount if row.period_amount is None else row.period_amount
        row.amount = price.amount


def _switch_plan(subscriber: Subscriber, row: Subscription, plan_id: str, amount: int | None) -> None:
    """The product changes at once, and the price by the rules for any new price."""
    records = subscriber.records
    plan, upcoming = terms_of(records.runtime, records.tx, row.merchant, plan_id)
    if plan.currency != row.currency:
        raise InvalidInput("plan", f"is in {plan.currency}, and the subscription is in {row.currency}")
    gateway = records.runtime.gateway_of(row.merchant, row.gateway)
    sold = Product.model_construct(**{name: getattr(plan, name) for name in Product.model_fields})
    vars(row).update(product_columns(records.runtime, gateway, sold) | {"amount": row.amount})
    row.plan, row.age, row.text = plan.id, plan.age, plan.text or row.text
    row.method = renewal_method(gateway, row.text)
    today = records.runtime.local_day()
    offering.withdraw(
        records, row, [e for e in offers_in(records.own(row)) if e.first_day and e.first_day > today]
    )
    _set_price(subscriber, row, Price(amount or plan.amount, plan.interval))
    for change in upcoming:
        offering.offer(records, row, Price(change.amount, plan.interval), change.starts_on, change.id)
