"""How a subscription moves. Pure: these change the record, and the caller saves it."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from billing.clock import start_of_day
from billing.errors import Conflict
from billing.payments.tables import Payment
from billing.settings.renewals import RenewalSettings
from billing.store.claims import back_off
from billing.subscriptions.calendar import Calendar
from billing.subscriptions.tables import RENEWING, CancelReason, Subscription
from billing.subscriptions.tables import SubscriptionStatus as Status

_OWN_FAULT_WAITS = [timedelta(hours=hours) for hours in (1, 4, 12)]
_ONE_DAY = timedelta(days=1)


def calendar_of(subscription: Subscription) -> Calendar:
    return Calendar(subscription.anchor, subscription.interval)


def schedule(subscription: Subscription, zone: ZoneInfo) -> None:
    """Sets when a billing run next has something to do for it."""
    subscription.due_at = subscription.next_charge_on = None
    if subscription.status == Status.CANCELED:
        return
    if subscription.cancel_on:
        subscription.due_at = start_of_day(subscription.cancel_on, zone)
    elif subscription.status in RENEWING:
        next_period = start_of_day(subscription.next_period, zone)
        subscription.due_at = min(subscription.retry_at or next_period, next_period)
        subscription.next_charge_on = subscription.due_at.astimezone(zone).date()


def begin_attempt(subscription: Subscription, today: date) -> int:
    """Only the current period is ever charged. Returns how many earlier ones that skips."""
    missed: list[str] = []
    if today >= subscription.next_period:
        calendar = calendar_of(subscription)
        current = calendar.number_of(today)
        missed = [
            str(calendar.start_of(n)) for n in range(calendar.number_of(subscription.next_period), current)
        ]
        subscription.period, subscription.next_period = (
            calendar.start_of(current),
            calendar.start_of(current + 1),
        )
        subscription.paid_by, subscription.attempts, subscription.declines = None, 0, 0
    if missed:
        subscription.skipped_periods = [*(subscription.skipped_periods or []), *missed]
    subscription.attempts += 1
    subscription.retry_at = None
    return len(missed)


def may_be_sent(subscription: Subscription, payment: Payment) -> bool:
    """Whether a payment that is still unsent is still wanted."""
    if payment.id == subscription.first_payment_id:
        return subscription.status == Status.PENDING
    is_owed = payment.period == subscription.period and subscription.paid_by is None
    return subscription.status in RENEWING and is_owed and subscription.cancel_on is None


def release_late_consent(subscription: Subscription, payment: Payment, now: datetime) -> None:
    """The consent comes with the first payment, whatever its outcome, and perhaps after we had ended it."""
    if subscription.canceled_at and subscription.consent_id and payment.id == subscription.first_payment_id:
        subscription.release_at, subscription.lease_token = now, None


def after_paid(subscription: Subscription, payment: Payment) -> None:
    if payment.period and subscription.period and payment.period < subscription.period:
        calendar = calendar_of(subscription)
        periods_since = calendar.number_of(subscription.period) - calendar.number_of(payment.period)
        subscription.unpaid_periods = min(subscription.unpaid_periods, periods_since)
        return
    subscription.paid_by = subscription.paid_by or payment.id
    subscription.retry_at, subscription.declines, subscription.unpaid_periods = None, 0, 0
    if subscription.status != Status.CANCELED:
        subscription.failure_code, subscription.failure_repeats = None, 0
    if subscription.status in (Status.PENDING, Status.PAST_DUE):
        subscription.status = Status.ACTIVE


def after_failure(
    subscription: Subscription, payment: Payment, rules: RenewalSettings, now: datetime, zone: ZoneInfo
) -> bool:
    """For the latest attempt at an unpaid period. Returns whether it counts against the subscriber."""
    code = payment.failure_code
    if payment.id == subscription.first_payment_id:
        subscription.failure_code = code
        cancel(subscription, CancelReason.FIRST_PAYMENT_FAILED, now)
        return False
    if code is None or code in rules.own_faults:
        subscription.retry_at = now + back_off(
            _OWN_FAULT_WAITS, subscription.attempts - subscription.declines - 1
        )
        return False

    subscription.declines += 1
    subscription.failure_repeats = (
        subscription.failure_repeats + 1 if code == subscription.failure_code else 1
    )
    subscription.failure_code = code
    if subscription.status == Status.ACTIVE:
        subscription.status = Status.PAST_DUE
    repeats_allowed = rules.cancel_on_repeated.get(code)
    if code in rules.cancel_on or (repeats_allowed and subscription.failure_repeats >= repeats_allowed):
        cancel(subscription, CancelReason.LASTING_FAILURE, now)
    elif retry_on := _retry_day(subscription, rules, payment.created_at.astimezone(zone).date()):
        subscription.retry_at = start_of_day(retry_on, zone)
    else:
        subscription.unpaid_periods += 1
        if subscription.unpaid_periods >= rules.max_unpaid_periods:
            cancel(subscription, CancelReason.UNPAID, now)
    return True


def _retry_day(subscription: Subscription, rules: RenewalSettings, tried_on: date) -> date | None:
    if subscription.period is None or subscription.declines > len(rules.retry_after_days):
        return None
    planned = subscription.period + timedelta(days=rules.retry_after_days[subscription.declines - 1])
    # An attempt that came late still gets its retries, a day apart.
    day = max(planned, tried_on + _ONE_DAY)
    return day if day < subscription.next_period else None


def pause(subscription: Subscription) -> None:
    _require(subscription, (*RENEWING, Status.PAUSED), "paused")
    subscription.status = Status.PAUSED


def resume(subscription: Subscription, today: date) -> None:
    """A period that began during the pause is not charged for."""
    _require(subscription, (*RENEWING, Status.PAUSED), "resumed")
    if subscription.status != Status.PAUSED:
        return
    if subscription.next_period < today:
        subscription.next_period = calendar_of(subscription).start_after(today - _ONE_DAY)
        subscription.period, subscription.retry_at, subscription.declines = None, None, 0
    subscription.status = Status.PAST_DUE if subscription.declines else Status.ACTIVE


def cancel(subscription: Subscription, reason: CancelReason, now: datetime) -> None:
    if subscription.status != Status.CANCELED:
        subscription.status = Status.CANCELED
        subscription.cancel_reason, subscription.canceled_at = reason, now
        subscription.release_at = now if subscription.consent_id else None


def cancel_at_period_end(subscription: Subscription, now: datetime, today: date) -> None:
    """Nothing more is charged from here on, not even a retry."""
    if subscription.status == Status.PENDING or subscription.next_period <= today:
        cancel(subscription, CancelReason.REQUESTED, now)
    elif subscription.status != Status.CANCELED:
        subscription.cancel_on = subscription.cancel_on or subscription.next_period


def _require(subscription: Subscription, statuses: tuple[Status, ...], wish: str) -> None:
    if subscription.status not in statuses:
        raise Conflict(
            "wrong_subscription_status", f"a subscription that is {subscription.status} cannot be {wish}"
        )
