"""Which period each of another system's charges pays, and how they compare with what we would have charged.

Both are worked out from the whole set of a number's charges, so the order of arrival makes no difference.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.subscriptions.rules import pricing
from billing.subscriptions.rules.calendar import Calendar
from billing.subscriptions.rules.consent import Refusal, ending, was_due
from billing.subscriptions.rules.schedule import attempt_id
from billing.subscriptions.rules.subscriber import BY_ID, Subscriber, payments_in
from billing.subscriptions.tables import EXTERNAL, STARTS, CancelReason, Subscription, SubscriptionStatus
from billing.subscriptions.tables import ConsentEventKind as Kind

EARLY = timedelta(days=3)
"""A charge can pay a period that is due this long after it."""
_LOST_WITHIN_DAYS, _LOST_ATTEMPTS = 31, 8


class BillingPeriod(NamedTuple):
    row: Subscription
    first_day: date
    until: date

    @property
    def key(self) -> tuple[str | None, date | None]:
        return self.row.id, self.first_day


class ComparisonOutcome(StrEnum):
    AGREES = "agrees"
    OTHER_AMOUNT = "other_amount"
    NOT_CHARGED = "not_charged"
    NOT_DUE = "not_due"


class ComparedPeriod(NamedTuple):
    period: BillingPeriod
    our_amount: int | None
    theirs: Payment | None
    outcome: ComparisonOutcome


def periods_paid(subscriber: Subscriber, charges: Sequence[Payment]) -> dict[str, BillingPeriod]:
    """By payment. Each takes the earliest unpaid period that has not ended, and is due within `EARLY`.

    Where those are all paid, it takes one a second time, and so is due back.
    """
    charges = sorted((one for one in charges if one.status != PaymentStatus.FAILED), key=_in_order)
    if not charges:
        return {}
    periods = _periods(subscriber, subscriber.day_of(charges[-1].created_at) + EARLY)
    paid = {
        (first.subscription_id, first.first_day)
        for first, last in payments_in(subscriber.events)
        if last.kind == Kind.PAID and first.how != EXTERNAL
    }
    found = {}
    for charge in charges:
        fitting = [one for one in _near(subscriber, periods, charge) if _agrees(subscriber, one, charge)]
        # Of one number's subscriptions at one price, one that has not been stopped comes first.
        fitting.sort(key=lambda one: (one.key in paid, not was_due(subscriber, one.row, charge.created_at)))
        if period := _lost_renewal(subscriber, charge) or next(iter(fitting), None):
            found[charge.id] = period
            paid.add(period.key)
    return found


def _in_order(charge: Payment) -> tuple[datetime, str]:
    return charge.created_at, charge.gateway_ref or charge.id


def _near(subscriber: Subscriber, periods: Sequence[BillingPeriod], charge: Payment) -> list[BillingPeriod]:
    day = subscriber.day_of(charge.created_at)
    return [
        one
        for one in periods
        if one.first_day - EARLY <= day < one.until and one.row.currency == charge.currency
        if not (
            one.row.cancel_reason == CancelReason.REPLACED
            and charge.created_at >= (one.row.canceled_at or charge.created_at)
        )
    ]


def _agrees(subscriber: Subscriber, period: BillingPeriod, charge: Payment) -> bool:
    """With any price that it has had or is to have, since the two systems need not change it on one day."""
    prices = {
        event.amount for event in subscriber.own(period.row) if event.kind in (Kind.CONSENT, Kind.PRICE)
    }
    return charge.amount in (*prices, period.row.amount, period.row.intro_amount)


def _lost_renewal(subscriber: Subscriber, charge: Payment) -> BillingPeriod | None:
    """A renewal's id is made from its period, so one that a restore has lost says which days it paid for."""
    ref = (charge.other_ref or charge.gateway_ref or "").lower()
    if not is_derived_id(ref):
        return None
    days = [subscriber.day_of(charge.created_at) - timedelta(days=back) for back in range(_LOST_WITHIN_DAYS)]
    for row in subscriber.subscriptions:
        for day in days:
            if any(attempt_id(row.id, day, attempt + 1) == ref for attempt in range(_LOST_ATTEMPTS)):
                calendar = Calendar(row.anchor, row.interval)
                anchor = row.anchor if calendar.start_from(day) == day else day
                return BillingPeriod(row, day, Calendar(anchor, row.interval).start_after(day))
    return None


def is_derived_id(ref: str) -> bool:
    """A UUID of version 5, as our renewals have."""
    return len(ref) == 36 and ref.count("-") == 4 and ref[13:15] == "-5"


def _periods(subscriber: Subscriber, last_day: date) -> list[BillingPeriod]:
    """Earliest first, of every subscription that has begun."""
    rows = [row for row in subscriber.subscriptions if row.status != SubscriptionStatus.PENDING]
    rows = [
        row
        for row in rows
        if not row.canceled_at or ending(subscriber.events, row.id) != Refusal.IMPORT_UNDONE
    ]
    periods = (
        one
        for row in rows
        if row.cancel_reason != CancelReason.FIRST_PAYMENT_FAILED
        for one in _periods_of(subscriber, row, last_day)
    )
    return sorted(periods, key=lambda one: (one.first_day, one.row.description, one.row.reference or ""))


def _periods_of(subscriber: Subscriber, row: Subscription, last_day: date) -> Iterator[BillingPeriod]:
    """From its first day here, each on the calendar that it had then."""
    own = sorted(subscriber.own(row), key=BY_ID)
    starts = [
        Calendar(e.first_day, e.interval or row.interval) for e in own if e.kind in STARTS and e.first_day
    ]
    paid_from = [e.first_day for e in own if e.kind == Kind.PAID and e.how != EXTERNAL and e.first_day]
    first_day = min([*(start.anchor for start in starts), *paid_from], default=row.anchor)
    calendars: list[Calendar] = []
    for start in (*starts, Calendar(row.anchor, row.interval)):
        last = calendars[-1] if calendars else None
        if not (
            last
            and last.interval == start.interval
            and last.anchor <= start.anchor == last.start_from(start.anchor)
        ):
            calendars = [*(one for one in calendars if one.anchor < start.anchor), start]
    for calendar, ends_on in zip(calendars, [*(one.anchor for one in calendars[1:]), date.max], strict=True):
        day = calendar.start_from(max(calendar.anchor, first_day))
        while day <= last_day and day < ends_on:
            until = calendar.start_after(day)
            if 2 * (ends_on - day) >= until - day:  # or else the billing day was only put off
                yield BillingPeriod(row, day, min(until, ends_on))
            day = until


def compare(subscriber: Subscriber, charges: Sequence[Payment]) -> Iterator[ComparedPeriod]:
    """Each period that has fallen due to the other system, and each that it has charged for."""
    charges = sorted((one for one in charges if one.status in CHARGED), key=_in_order)
    paying, periods = periods_paid(subscriber, charges), _periods(subscriber, subscriber.today + EARLY)
    others = [one for one in charges if one.id not in paying]
    ours = {
        (first.subscription_id, first.first_day)
        for first, last in payments_in(subscriber.events)
        if first.how != EXTERNAL and last.kind == Kind.PAID
    }
    for period in periods:
        row, day = period.row, period.first_day
        theirs = [one for one in charges if one.id in paying and paying[one.id].key == period.key]
        is_theirs = day < subscriber.ours_from(row)
        sent_at = datetime.combine(day, subscriber.settings.renewals.send_from, subscriber.zone)
        is_due = (
            was_due(subscriber, row, theirs[0].created_at if theirs else sent_at) and period.key not in ours
        )
        amount = pricing.terms_in_force(subscriber, row, day, day).amount
        if is_due and is_theirs and not theirs:
            theirs = [one for one in others if _near(subscriber, [period], one)][:1]
            others = [one for one in others if one not in theirs]
            if not theirs and day <= subscriber.today:
                yield ComparedPeriod(period, amount, None, ComparisonOutcome.NOT_CHARGED)
        for place, charge in enumerate(theirs):
            if is_due and not place:
                agrees = charge.amount == amount
                yield ComparedPeriod(
                    period,
                    amount,
                    charge,
                    ComparisonOutcome.AGREES if agrees else ComparisonOutcome.OTHER_AMOUNT,
                )
            else:
                yield ComparedPeriod(period, None, charge, ComparisonOutcome.NOT_DUE)
