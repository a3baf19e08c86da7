"""What will be charged, and when.

`renew` is what a billing run does with a subscription. The schedule is that same function, run on a copy
as the days go by. So what is shown cannot differ from what is charged.
"""

import uuid
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from enum import Enum, auto
from typing import NamedTuple

from billing.clock import start_of_day
from billing.payments.tables import PaymentStatus
from billing.subscriptions.rules import dunning, lifecycle, pricing
from billing.subscriptions.rules.calendar import PER_YEAR, period_around
from billing.subscriptions.rules.consent import (
    ENDINGS,
    Refusal,
    RenewalCharge,
    consent_in,
    refusal,
    waits_until,
)
from billing.subscriptions.rules.paid_days import kept_since, paid_otherwise, paid_until
from billing.subscriptions.rules.pricing import Price, Terms
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import ConsentEvent, NoticeStep, PriceNotice, Subscription
from billing.subscriptions.tables import ConsentEventKind as Kind
from billing.subscriptions.tables import SubscriptionStatus as Status


class ScheduledCharge(NamedTuple):
    due_on: date
    charge_on: date
    """Later than `due_on` if that is past, or the merchant's hours are over."""
    period: date
    period_end: date
    amount: int
    terms: Terms
    may_be_lost: bool
    """It is a retry that may have been made already, in a time that a restore has lost."""
    skips: int = 0
    """How many periods have gone by uncharged before it."""


class ComingPrice(NamedTuple):
    offer: ConsentEvent
    day: date | None
    """The first period that is charged at it. None after a notice that failed."""
    notice: PriceNotice | None
    """None if it needs none."""


class NoCharges(Enum):
    FIRST_PAYMENT_OPEN = auto()
    CANCELED = auto()
    ENDING = auto()
    PAUSED = auto()
    NOTICE_FAILED = auto()
    ABOVE_MAX_AMOUNT = auto()
    GIVEN_UP = auto()
    OTHER = auto()


def renew(subscriber: Subscriber, row: Subscription) -> ScheduledCharge | Refusal | None:
    """Moves it on to now. Returns the charge to make, why the one that is due is not made, or None."""
    lifecycle.follow_calendar(subscriber, row)
    _leave_to_the_other_system(subscriber, row)
    due = _due_at(subscriber, row)
    if due is None or max(due, waits_until(subscriber.events)) > subscriber.now:
        return None
    charge, anchor = _charge_due(subscriber, row, subscriber.day_of(due))
    if charge.period > row.next_period:  # a late run keeps to the days that one in time would have set
        missed = row.next_period, lifecycle.calendar_of(row).start_after(row.next_period)
        if _wait_for_paid_days(subscriber, row, *missed):
            return renew(subscriber, row)
    may_repeat = charge.may_be_lost and not subscriber.lost_periods[row.id]
    price = Price(charge.amount, charge.terms.price.interval)
    asked = RenewalCharge(row.id, price, charge.period, charge.period_end, may_repeat)
    if reason := refusal(subscriber, asked):
        _hold_back(subscriber, row, asked, reason)
        # The paid days may have run out already.
        return (renew(subscriber, row) if reason == Refusal.ALREADY_PAID else None) or reason
    return _begin_attempt(row, charge, anchor)


def _leave_to_the_other_system(subscriber: Subscriber, row: Subscription) -> None:
    """Passes the periods that have fallen due while its account was observed."""
    until = subscriber.ours_from(row)
    if until == date.min or not lifecycle.is_renewing(row):
        return
    if row.period and row.period < until:
        row.retry_at = None
    last_day = min(subscriber.today, until - timedelta(days=1))
    if row.next_period <= last_day and not pricing.shorter_interval_from(subscriber, row):
        row.next_period, row.retry_at = lifecycle.calendar_of(row).start_after(last_day), None


def _due_at(subscriber: Subscriber, row: Subscription) -> datetime | None:
    if not lifecycle.is_renewing(row):
        return None
    period_starts_at = start_of_day(row.next_period, subscriber.zone)
    due = min(row.retry_at or period_starts_at, period_starts_at)
    if first_day := pricing.shorter_interval_from(subscriber, row):
        first_day = max(first_day, subscriber.ours_from(row))
        return None if first_day == date.max else max(due, start_of_day(first_day, subscriber.zone))
    return due


def _charge_due(subscriber: Subscriber, row: Subscription, due_on: date) -> tuple[ScheduledCharge, date]:
    """With the day that periods are counted from after it."""
    today, anchor = subscriber.today, row.anchor
    gets_shorter = pricing.shorter_interval_from(subscriber, row) is not None
    is_retry = today < row.next_period and not gets_shorter
    period, until = (due_on, due_on) if gets_shorter else lifecycle.period_on(row, today)
    terms = pricing.terms_in_force(subscriber, row, period, today, is_retry)
    if terms.price.interval != row.interval or gets_shorter:
        anchor = period
        period, until = period_around(anchor, terms.price.interval, today)
    amount = min(terms.amount, pricing.period_amount(row)) if is_retry else terms.amount
    may_be_lost = period == row.period and row.id in subscriber.lost_periods
    return ScheduledCharge(due_on, today, period, until, amount, terms, may_be_lost), anchor


def _begin_attempt(row: Subscription, charge: ScheduledCharge, anchor: date) -> ScheduledCharge:
    terms, skips = charge.terms, 0
    is_other_interval = terms.price.interval != row.interval
    if is_other_interval:
        is_longer = PER_YEAR[terms.price.interval] < PER_YEAR[row.interval]
        skips = lifecycle.skip_to(row, anchor) if is_longer else 0
        row.anchor = row.next_period = anchor
    pricing.set_price(row, terms.price, charge.amount)
    if terms.ends_intro:
        row.intro_periods_left = None
    if charge.charge_on >= row.next_period:
        skips += lifecycle.skip_to(row, charge.period)
        if charge.period != row.period:  # a restart can begin the same day again, and ids must not repeat
            row.attempts = 0
        row.period, row.next_period, row.paid_by, row.declines = charge.period, charge.period_end, None, 0
    row.attempts += 1
    row.retry_at = row.rejected_at = None
    return charge._replace(skips=skips) if skips else charge


def _hold_back(subscriber: Subscriber, row: Subscription, charge: RenewalCharge, reason: Refusal) -> None:
    own = subscriber.own(row)
    said = reason, charge.price.amount, charge.first_day, charge.until
    if not any(e.kind == Kind.REFUSAL and (e.how, e.amount, e.first_day, e.until) == said for e in own):
        subscriber.log(Kind.REFUSAL, row, how=reason, amount=said[1], first_day=said[2], until=said[3])
    if reason in ENDINGS:
        lifecycle.cancel(subscriber, row, ENDINGS[reason])
    elif reason == Refusal.SENT_BEFORE_RESTORE:
        row.retry_at = None
    else:
        _wait_for_paid_days(subscriber, row, charge.first_day, charge.until)


def _wait_for_paid_days(subscriber: Subscriber, row: Subscription, first_day: date, until: date) -> bool:
    """If some of those days are paid for, the next period begins after them."""
    consent = consent_in(subscriber.own(row))
    ends_on = paid_otherwise(subscriber.events, consent, first_day, until) if consent else None
    if ends_on:
        may_be_paid_until = row.next_period if row.id in subscriber.lost_periods else date.min
        lifecycle.start_on(row, max(ends_on, may_be_paid_until))
    return ends_on is not None


def attempt_id(subscription_id: str, period: date | None, attempt: int) -> str:
    """Derived, so that a database restored from a backup repeats the id that the gateway has seen."""
    return str(uuid.uuid5(uuid.UUID(subscription_id), f"{period}:{attempt}"))


def coming_charges(subscriber: Subscriber, row: Subscription) -> Iterator[ScheduledCharge]:
    """The schedule, if each charge is paid and each notice arrives. It ends where nothing more would be."""
    if row.status in (Status.PENDING, Status.CANCELED):
        return iter(())
    return _run_ahead(*_as_if_all_goes_well(subscriber, row))


def why_no_charges(subscriber: Subscriber, row: Subscription) -> NoCharges:
    """Of a subscription whose schedule is empty."""
    if row.status == Status.PENDING:
        return NoCharges.FIRST_PAYMENT_OPEN
    if row.status == Status.CANCELED:
        return NoCharges.CANCELED
    if row.cancel_on:
        return NoCharges.ENDING
    if row.status == Status.PAUSED and not row.resume_on:
        return NoCharges.PAUSED
    if row.price_notice == PriceNotice.FAILED and pricing.shorter_interval_from(subscriber, row):
        return NoCharges.NOTICE_FAILED
    if max(row.amount, row.coming_amount or 0) > subscriber.settings.max_amount:
        return NoCharges.ABOVE_MAX_AMOUNT
    return NoCharges.GIVEN_UP if row.status == Status.PAST_DUE else NoCharges.OTHER


def _as_if_all_goes_well(subscriber: Subscriber, row: Subscription) -> tuple[Subscriber, Subscription]:
    subscriber, row = subscriber.what_if(row)
    for payment in subscriber.open_payments:
        if payment.subscription_id == row.id and payment.period == row.period:
            if payment.status == PaymentStatus.UNKNOWN:  # may stay so, and uses up no introductory price
                dunning.mark_paid(row, payment.id, payment.amount)
            else:
                dunning.after_paid(row, payment)
    own = subscriber.own(row)
    for offer in pricing.coming_offers(subscriber, row):
        last = next(reversed(pricing.notices_of(own, offer)), None)
        if last is None or last.how == NoticeStep.QUEUED:
            sent_at = subscriber.settings.renewals.first_sending_time(subscriber.now, subscriber.zone)
            sent_on = max(subscriber.day_of(sent_at), subscriber.ours_from(row))
            ends_on = pricing.notice_ends_on(subscriber, sent_on)
            subscriber.log(
                Kind.PRICE_NOTICE,
                row,
                first_day=last.first_day if last else max(ends_on, pricing.first_day_of(offer)),
                counts_from=start_of_day(ends_on, subscriber.zone),
                **Price.of(offer)._asdict(),
            )
    return subscriber, row


def _run_ahead(subscriber: Subscriber, row: Subscription) -> Iterator[ScheduledCharge]:
    hours, wakes_at = subscriber.settings.renewals, _wakes_at(subscriber, row)
    while wakes_at:
        subscriber.now = hours.first_sending_time(max(wakes_at, subscriber.now), subscriber.zone)
        charge = renew(subscriber, row)
        if isinstance(charge, ScheduledCharge):
            yield charge
            dunning.use_intro_period(row, charge.amount)
            dunning.mark_paid(row, "", charge.amount)
        wakes_at = _wakes_at(subscriber, row)
        if isinstance(charge, Refusal) and wakes_at and wakes_at <= subscriber.now:
            return  # it waits for a person


def _wakes_at(subscriber: Subscriber, row: Subscription) -> datetime | None:
    """When a billing run next has something to do for it."""
    if row.status == Status.CANCELED:
        return None
    days = row.cancel_on, row.resume_on, lifecycle.given_up_on(row)
    due = _due_at(subscriber, row)
    moments = [
        due and max(due, waits_until(subscriber.events)),
        *(start_of_day(day, subscriber.zone) for day in days if day),
    ]
    return min(filter(None, moments), default=None)


def coming_prices(subscriber: Subscriber, row: Subscription) -> list[ComingPrice]:
    """The new prices that the schedule reaches, and those that a failed notice keeps from it.

    One that is paused or ending may yet go on, so it is taken to.
    """
    offers = pricing.coming_offers(subscriber, row) if row.status != Status.CANCELED else []
    if not offers:
        return []
    own, (future, twin) = subscriber.own(row), _as_if_all_goes_well(subscriber, row)
    twin.cancel_on, twin.status = None, Status.ACTIVE if row.status != Status.PAUSED else row.status
    if twin.status == Status.PAUSED:
        twin.resume_on = twin.resume_on or subscriber.today
    steps = [event for event in future.own(twin) if event.kind in (Kind.PRICE, Kind.PRICE_NOTICE)]
    days = [future.day_of(step.counts_from) for step in steps if step.counts_from]
    last_day = max(subscriber.today, *days, *map(pricing.first_day_of, steps))
    found, price = {}, Price.of(row)
    for charge in _run_ahead(future, twin):
        terms = charge.terms
        if charge.amount == terms.price.amount:  # or else it has an introductory price, or is a retry
            if terms.offer and (terms.price != price or terms.is_rise):
                notice = _notice_of(own, terms.offer) if terms.needs_notice else None
                found[terms.offer.id] = ComingPrice(terms.offer, charge.period, notice)
            price = terms.price
            if charge.period >= last_day:
                break
    begun = [offer for offer in offers if pricing.first_day_of(offer) <= subscriber.today]
    for offer in (offer for offer in offers if offer not in begun[:-1]):
        if _notice_of(own, offer) == PriceNotice.FAILED:
            found.setdefault(offer.id, ComingPrice(offer, None, PriceNotice.FAILED))
    return [found[offer.id] for offer in offers if offer.id in found]


def _notice_of(own: list[ConsentEvent], offer: ConsentEvent) -> PriceNotice:
    steps = [step.how for step in pricing.notices_of(own, offer)]
    if NoticeStep.ACCEPTED in steps:
        return PriceNotice.ACCEPTED
    return PriceNotice.FAILED if steps[-1:] == [NoticeStep.FAILED] else PriceNotice.WAITING


def untold(subscriber: Subscriber, row: Subscription, coming: list[ComingPrice]) -> list[ComingPrice]:
    """The rises that no SMS has been queued for."""
    return [one for one in coming if one.notice and not pricing.notices_of(subscriber.own(row), one.offer)]


def refresh(subscriber: Subscriber, row: Subscription) -> None:
    """Sets the columns that only repeat the schedule, for the lists and the jobs to find it by."""
    coming = []
    if any(event.kind == Kind.PRICE for event in subscriber.events):
        pricing.follow_unpaid_cut(subscriber, row)
        coming = coming_prices(subscriber, row)
    row.coming_prices = {
        one.offer.source_id or "": {
            "day": str(one.day) if one.day else None,
            "notice": one.notice,
        }
        for one in coming
    } or None
    first = coming[0] if coming else None
    row.coming_amount, row.price_notice = (first.offer.amount, first.notice) if first else (None, None)
    row.coming_from = first.day if first and first.notice != PriceNotice.WAITING else None
    row.notice_due_at = (row.notice_due_at or subscriber.now) if untold(subscriber, row, coming) else None
    row.due_at = _wakes_at(subscriber, row)
    if row.status != Status.CANCELED and row.remind_on is None:
        row.remind_on = subscriber.today + lifecycle.REMIND_AFTER


def access_until(subscriber: Subscriber, row: Subscription) -> date:
    """The first day without access, as things stand."""
    if row.status == Status.PAUSED and (resume_on := row.resume_on) and resume_on <= subscriber.today:
        subscriber, row = subscriber.what_if(row)  # no billing run comes at night, or under a hold
        lifecycle.resume(subscriber, row, resume_on)
    if row.status == Status.PAUSED and (paused_on := kept_since(subscriber.own(row))):
        return paused_on  # its paid days come afterwards
    until = paid_until(subscriber, row)
    if not lifecycle.is_renewing(row):
        return until
    if theirs_until := _billed_elsewhere_until(subscriber, row):
        until = max(until, theirs_until)  # we hear of its charges only later, and of its declines never
    is_under_way = any(
        one.subscription_id == row.id and one.attempt and one.period == row.period
        for one in subscriber.open_payments
    )
    owed_from = row.period if is_under_way or row.retry_at or row.rejected_at else None
    if charge := next(coming_charges(subscriber, row), None):
        if charge.due_on > row.next_period and charge.terms.price.interval != row.interval:
            until = max(until, charge.due_on)  # the wait for a notice is the merchant's doing
        if charge.due_on <= subscriber.today:
            owed_from = charge.period
    if owed_from is None:
        return until
    # One who has left a period unpaid gets no new grace with each that follows.
    grace_from = until if row.unpaid_periods else max(until, owed_from)
    return grace_from + timedelta(days=subscriber.settings.grace_days)


def _billed_elsewhere_until(subscriber: Subscriber, row: Subscription) -> date | None:
    """The end of the last period that is the other system's, if it has any."""
    ours_from = subscriber.ours_from(row)
    if row.anchor >= ours_from:
        return None
    return lifecycle.calendar_of(row).start_from(ours_from)
