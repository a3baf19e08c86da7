"""How a subscription moves. Pure: these change the record, and the caller saves it."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from billing.clock import start_of_day
from billing.errors import Conflict
from billing.subscriptions.rules.calendar import Calendar, Interval, period_around
from billing.subscriptions.tables import RENEWING, CancelReason, Subscription
from billing.subscriptions.tables import SubscriptionStatus as Status

REMIND_AFTER = timedelta(days=170)
"""The law asks for a reminder every six months, and this leaves time to spare."""


def calendar_of(subscription: Subscription) -> Calendar:
    return Calendar(subscription.anchor, subscription.interval)


def schedule(subscription: Subscription, zone: ZoneInfo) -> None:
    """Sets when a billing run next has something to do for it."""
    subscription.due_at = subscription.next_charge_on = None
    if subscription.status == Status.CANCELED:
        subscription.remind_on = subscription.notice_due_at = subscription.resume_on = None
        subscription.coming_amount = subscription.coming_from = subscription.price_notice = None
        return
    days = [subscription.cancel_on, subscription.resume_on, given_up_on(subscription)]
    moments = [start_of_day(day, zone) for day in days if day]
    if subscription.status in RENEWING and not subscription.cancel_on:
        next_period = start_of_day(subscription.next_period, zone)
        moments.append(min(subscription.retry_at or next_period, next_period))
        subscription.next_charge_on = moments[-1].astimezone(zone).date()
    subscription.due_at = min(moments, default=None)


def given_up_on(subscription: Subscription) -> date | None:
    """By law, six months without payment end the agreement."""
    if subscription.status != Status.PAST_DUE or subscription.past_due_since is None:
        return None
    return Calendar(subscription.past_due_since, Interval.HALF_YEARLY).start_of(1)


def follow_calendar(subscription: Subscription, now: datetime, today: date) -> bool:
    """Ends or resumes one whose day for that has come. Returns whether a charge is due."""
    if subscription.resume_on and subscription.resume_on <= today:
        resume(subscription, subscription.resume_on)
    if subscription.cancel_on and subscription.cancel_on <= today:
        cancel(subscription, CancelReason.REQUESTED, now)
    elif (last_day := given_up_on(subscription)) and last_day <= today:
        cancel(subscription, CancelReason.UNPAID, now)
    is_owed = subscription.next_period <= today or (subscription.retry_at and subscription.retry_at <= now)
    return bool(is_owed) and subscription.status in RENEWING and not subscription.cancel_on


def days_due(subscription: Subscription, today: date) -> tuple[date, date]:
    """The period that a charge made today is for, and the first day after it."""
    if subscription.period and today < subscription.next_period:
        return subscription.period, subscription.next_period
    return period_around(subscription.anchor, subscription.interval, max(today, subscription.next_period))


def begin_attempt(subscription: Subscription, today: date) -> int:
    """Only the current period is ever charged. Returns how many earlier ones that skips."""
    missed = 0
    if today >= subscription.next_period:
        period, next_period = days_due(subscription, today)
        missed = _skip_to(subscription, period)
        if period != subscription.period:  # a restart can begin the same day again, and ids must not repeat
            subscription.attempts = 0
        subscription.period, subscription.next_period = period, next_period
        subscription.paid_by, subscription.declines = None, 0
    subscription.attempts += 1
    subscription.retry_at = subscription.rejected_at = None
    return missed


def _skip_to(subscription: Subscription, start: date) -> int:
    if start == subscription.next_period:
        return 0
    calendar = calendar_of(subscription)
    numbers = range(calendar.number_of(subscription.next_period), calendar.number_of(start))
    _list_as_skipped(subscription, [calendar.start_of(number) for number in numbers])
    subscription.next_period = start
    return len(numbers)


def _list_as_skipped(subscription: Subscription, periods: list[date]) -> None:
    if periods:
        subscription.skipped_periods = sorted({*(subscription.skipped_periods or []), *map(str, periods)})


def spare_short_period(subscription: Subscription, today: date) -> None:
    """On a start or a resume: with under a quarter of it left, two charges would come close together."""
    first_day, until = days_due(subscription, today)
    if today < first_day or 4 * (until - today) >= until - first_day:
        return
    if subscription.next_period <= today:
        _skip_to(subscription, until)
    elif subscription.retry_at:
        _list_as_skipped(subscription, [first_day])
    subscription.retry_at = None


def start_on(subscription: Subscription, day: date) -> None:
    """Nothing is charged until that day. It becomes the anchor, unless a period starts on it as it is."""
    if calendar_of(subscription).start_from(day) != day:
        subscription.anchor = day
    subscription.next_period, subscription.retry_at = day, None


def is_running(subscription: Subscription) -> bool:
    """As opposed to one that a new sign-up for the same service simply takes the place of."""
    return subscription.status == Status.ACTIVE and subscription.cancel_on is None


def pause(subscription: Subscription, until: date | None = None) -> None:
    require(subscription, (*RENEWING, Status.PAUSED), "paused")
    subscription.status, subscription.resume_on = Status.PAUSED, until


def resume(subscription: Subscription, today: date, restart_on: date | None = None) -> None:
    """A period that began during the pause is not charged for. `restart_on` begins a new one instead."""
    require(subscription, (*RENEWING, Status.PAUSED), "resumed")
    if subscription.status != Status.PAUSED:
        return
    if restart_on:
        if subscription.next_period <= today:
            _skip_to(subscription, days_due(subscription, today)[0])
        start_on(subscription, restart_on)
        subscription.declines = 0
    elif subscription.next_period < today:
        _skip_to(subscription, calendar_of(subscription).start_from(today))
        subscription.period, subscription.retry_at, subscription.declines = None, None, 0
    spare_short_period(subscription, today)
    subscription.status = Status.PAST_DUE if subscription.declines else Status.ACTIVE
    subscription.resume_on = None
    subscription.past_due_since = subscription.past_due_since if subscription.declines else None


def cancel(subscription: Subscription, reason: CancelReason, now: datetime) -> None:
    if subscription.status != Status.CANCELED:
        subscription.status = Status.CANCELED
        subscription.cancel_reason, subscription.canceled_at = reason, now
        # The consent that an import names is older than it, and the right file will name it again.
        ends_consent = subscription.consent_id and reason != CancelReason.IMPORT_UNDONE
        subscription.release_at = now if ends_consent else None


def cancel_at_period_end(subscription: Subscription, now: datetime, today: date) -> None:
    """Nothing more is charged from here on, not even a retry."""
    if subscription.status == Status.PENDING or subscription.next_period <= today:
        cancel(subscription, CancelReason.REQUESTED, now)
    elif subscription.status != Status.CANCELED:
        subscription.cancel_on = subscription.cancel_on or subscription.next_period


def require(subscription: Subscription, statuses: tuple[Status, ...], action: str) -> None:
    if subscription.status not in statuses:
        raise Conflict(
            "wrong_subscription_status",
            f"a subscription that is {subscription.status} cannot be {action}; "
            f"it must be {' or '.join(statuses)}",
        )
