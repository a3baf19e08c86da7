"""How a subscription is paused, resumed, moved and ended, each with its event in the consent log."""

from datetime import date, timedelta

from billing.clock import start_of_day
from billing.errors import Conflict
from billing.sentences import Term, either, say
from billing.subscriptions.rules.calendar import Calendar, period_around
from billing.subscriptions.rules.consent import ENDINGS, cancellations, consent_in, is_stopped
from billing.subscriptions.rules.paid_days import (
    first_free_day,
    has_kept_days,
    kept_since,
    paid_until,
    surely_paid_until,
)
from billing.subscriptions.rules.pricing import shorter_interval_from
from billing.subscriptions.rules.subscriber import Subscriber, open_pause, same_service
from billing.subscriptions.tables import RENEWING, CancelReason, Interval, Subscription
from billing.subscriptions.tables import ConsentEventKind as Kind
from billing.subscriptions.tables import SubscriptionStatus as Status

REMIND_AFTER = timedelta(days=170)
"""The law asks for a reminder every six months, and this leaves time to spare."""
TIME_TO_UNDO = timedelta(days=7)
"""The gateway keeps its consent this long after what can be undone, since nothing can bring it back."""
_BY_A_FAILURE = (CancelReason.FIRST_PAYMENT_FAILED, CancelReason.LASTING_FAILURE, CancelReason.UNPAID)


def calendar_of(row: Subscription) -> Calendar:
    return Calendar(row.anchor, row.interval)


def is_renewing(row: Subscription) -> bool:
    return row.status in RENEWING and row.cancel_on is None


def is_running(row: Subscription) -> bool:
    """As opposed to one that a new sign-up for the same service simply takes the place of."""
    return row.status == Status.ACTIVE and row.cancel_on is None


def require(row: Subscription, statuses: tuple[Status, ...], action: str) -> None:
    if row.status not in statuses:
        raise Conflict(
            "wrong_subscription_status",
            say(
                "a subscription that is {status} cannot be {action}; it must be {statuses}",
                status=row.status,
                action=Term(action),
                statuses=either(statuses),
            ),
        )


def given_up_on(row: Subscription) -> date | None:
    """By law, six months without payment end the agreement."""
    if row.status != Status.PAST_DUE or row.past_due_since is None:
        return None
    return Calendar(row.past_due_since, Interval.HALF_YEARLY).start_of(1)


def follow_calendar(subscriber: Subscriber, row: Subscription) -> None:
    """Resumes or ends one whose day for that has come."""
    if row.resume_on and row.resume_on <= subscriber.today:
        resume(subscriber, row, row.resume_on)
    if row.cancel_on and row.cancel_on <= subscriber.today:
        cancel(subscriber, row, CancelReason.REQUESTED)
    elif (last_day := given_up_on(row)) and last_day <= subscriber.today:
        cancel(subscriber, row, CancelReason.UNPAID)


def period_on(row: Subscription, day: date) -> tuple[date, date]:
    """The period that a charge on that day would be for, and the first day after it."""
    if row.period and day < row.next_period:
        return row.period, row.next_period
    return period_around(row.anchor, row.interval, max(day, row.next_period))


def skip_to(row: Subscription, start: date) -> int:
    """Only the current period is ever charged. Lists those before it as skipped, and returns how many."""
    if start == row.next_period:
        return 0
    calendar = calendar_of(row)
    numbers = range(calendar.number_of(row.next_period), calendar.number_of(start))
    _list_as_skipped(row, [calendar.start_of(number) for number in numbers])
    row.next_period = start
    return len(numbers)


def _list_as_skipped(row: Subscription, periods: list[date]) -> None:
    if periods:
        row.skipped_periods = sorted({*(row.skipped_periods or []), *map(str, periods)})


def spare_short_period(row: Subscription, today: date) -> None:
    """On a start or a resume: with under a quarter of it left, two charges would come close together."""
    first_day, until = period_on(row, today)
    if today < first_day or 4 * (until - today) >= until - first_day:
        return
    if row.next_period <= today:
        skip_to(row, until)
    elif row.retry_at:
        _list_as_skipped(row, [first_day])
    row.retry_at = None


def start_on(row: Subscription, day: date) -> None:
    """Nothing is charged until that day. It becomes the anchor, unless a period starts on it as it is."""
    if calendar_of(row).start_from(day) != day:
        row.anchor = day
    row.next_period, row.retry_at = day, None
    if row.period_amount == 0:
        row.trial_ends_on = day


def pause(
    subscriber: Subscriber,
    row: Subscription,
    until: date | None,
    keep_paid_days: bool,
    source_id: str | None = None,
) -> None:
    require(row, (*RENEWING, Status.PAUSED), "paused")
    if row.status != Status.PAUSED or (keep_paid_days and not kept_since(subscriber.own(row))):
        subscriber.log(
            Kind.PAUSE, row, first_day=subscriber.today if keep_paid_days else None, source_id=source_id
        )
    row.status, row.resume_on = Status.PAUSED, until
    if row.cancel_on:
        row.cancel_on = _period_ends_on(subscriber, row)


def _period_ends_on(subscriber: Subscriber, row: Subscription) -> date:
    is_kept = row.status == Status.PAUSED and kept_since(subscriber.own(row))
    return max(row.next_period, paid_until(subscriber, row)) if is_kept else row.cancel_on or row.next_period


def resume(subscriber: Subscriber, row: Subscription, day: date, restart: bool = False) -> None:
    """A period that began during the pause is not charged for, unless a new one begins instead.

    One does with `restart`, and after a pause that kept the paid days.
    """
    require(row, (*RENEWING, Status.PAUSED), "resumed")
    if row.status != Status.PAUSED:
        return
    has_kept = kept_since(subscriber.own(row)) is not None
    subscriber.log(Kind.RESUME, row, first_day=day if has_kept else None)
    if has_kept or restart:
        if not has_kept and row.next_period <= day:
            skip_to(row, period_on(row, day)[0])
        # Without a restart, a pause brings no charge forward.
        planned = day if restart or row.retry_at else row.next_period
        row.unpaid_periods += bool(has_kept and row.declines and row.retry_at)  # its retries end here
        start_on(row, max(day, planned, first_free_day(subscriber, row)))
        row.declines = 0
        row.cancel_on = row.next_period if has_kept and row.cancel_on else row.cancel_on
    elif shorter_interval_from(subscriber, row):  # no long period has begun, and none is skipped
        row.next_period = max(row.next_period, day)
    else:
        if row.next_period < day:
            skip_to(row, calendar_of(row).start_from(day))
            row.period, row.retry_at, row.declines = None, None, 0
        spare_short_period(row, day)
    row.retry_at = row.retry_at and max(row.retry_at, start_of_day(day, subscriber.zone))
    row.status, row.resume_on = Status.PAST_DUE if row.declines else Status.ACTIVE, None
    row.past_due_since = row.past_due_since if row.declines else None


def wait_for_kept_days(subscriber: Subscriber, row: Subscription) -> None:
    """A period counts as paid, which it may not have done when a pause that kept it ended."""
    own = subscriber.own(row)
    has_resumed = has_kept_days(own) and not kept_since(own)
    if has_resumed and not row.canceled_at and (day := surely_paid_until(subscriber, row)) > row.next_period:
        start_on(row, day)
        row.cancel_on = row.cancel_on and max(row.cancel_on, day)


def request_cancellation(
    subscriber: Subscriber, row: Subscription, at_period_end: bool, source_id: str | None = None
) -> None:
    """Either way nothing more is charged, not even a retry."""
    # Asking again is logged too: it outranks an order that was sent in between, and has not reached us yet.
    if row.status != Status.CANCELED or _could_be_reinstated(subscriber, row):
        subscriber.log(Kind.CANCELLATION, row, how=CancelReason.REQUESTED, source_id=source_id)
    can_wait = at_period_end and row.status in (*RENEWING, Status.PAUSED)
    if can_wait and (ends_on := _period_ends_on(subscriber, row)) > subscriber.today:
        row.cancel_on = ends_on
    else:
        cancel(subscriber, row, CancelReason.REQUESTED)


def withdraw_cancellation(subscriber: Subscriber, row: Subscription) -> None:
    if row.cancel_on and row.cancel_on <= subscriber.today:
        raise Conflict(
            "wrong_subscription_status",
            say("it ended on {day}; create a new subscription", day=row.cancel_on),
        )
    if row.cancel_on:
        row.cancel_on = None
        subscriber.log(Kind.CANCELLATION_WITHDRAWN, row)


def cancel(subscriber: Subscriber, row: Subscription, reason: CancelReason) -> None:
    if row.status == Status.CANCELED:
        return
    row.status, row.cancel_reason, row.canceled_at = Status.CANCELED, reason, subscriber.now
    row.remind_on = row.resume_on = None
    # The consent that an import names is older than it, and the right file will name it again.
    row.release_at = subscriber.now if row.consent_id and reason != CancelReason.IMPORT_UNDONE else None
    if reason not in ENDINGS.values():  # those follow from an event that is logged already
        subscriber.log(Kind.CANCELLATION, row, how=reason)


def reinstate(
    subscriber: Subscriber, row: Subscription, status: Status, import_id: str | None = None
) -> bool:
    """For one that a failure or that import ended, when it is taken back. What was said since stands."""
    consent = consent_in(subscriber.own(row))
    newer = subscriber.subscriptions[subscriber.subscriptions.index(row) + 1 :]
    if (
        not _could_be_reinstated(subscriber, row)
        or any(event.source_id != import_id for event in cancellations(subscriber.own(row)))
        or consent is None
        or is_stopped(subscriber.events, consent)
        or any(
            same_service(one, row) and one.cancel_reason != CancelReason.FIRST_PAYMENT_FAILED for one in newer
        )
    ):
        return False
    subscriber.log(Kind.CANCELLATION_WITHDRAWN, row, how=None if import_id else row.cancel_reason)
    row.status = Status.PAUSED if open_pause(subscriber.own(row)) else status
    row.cancel_reason = row.canceled_at = None
    row.release_at, row.lease_token, row.tries = None, None, 0
    return True


def _could_be_reinstated(subscriber: Subscriber, row: Subscription) -> bool:
    """It was ended by a failure or a member file, and by nothing else."""
    endings = cancellations(subscriber.own(row))
    by_those = (
        event.how in _BY_A_FAILURE or (event.how == CancelReason.REQUESTED and event.source_id)
        for event in endings
    )
    return bool(endings) and row.cancel_reason in (*_BY_A_FAILURE, CancelReason.REQUESTED) and all(by_those)
