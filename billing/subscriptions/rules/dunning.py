"""What a payment's outcome does to its subscription. Pure: the caller saves it."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from billing.clock import start_of_day
from billing.payments.tables import Payment
from billing.settings.renewals import RenewalSettings
from billing.store.claims import back_off
from billing.subscriptions.rules.lifecycle import calendar_of, cancel
from billing.subscriptions.tables import CancelReason, Subscription
from billing.subscriptions.tables import SubscriptionStatus as Status

_OWN_FAULT_WAITS = [timedelta(hours=hours) for hours in (1, 4, 12)]
_ONE_DAY = timedelta(days=1)


def release_late_consent(subscription: Subscription, payment: Payment, now: datetime) -> None:
    """The consent comes with the first payment, whatever its outcome, and perhaps after we had ended it."""
    if subscription.canceled_at and subscription.consent_id and payment.id == subscription.first_payment_id:
        subscription.release_at, subscription.lease_token = now, None


def after_paid(subscription: Subscription, payment: Payment, is_first_word: bool) -> None:
    is_new_period = (
        subscription.paid_by is None if payment.period == subscription.period else payment.holds_period
    )
    is_intro = is_first_word and is_new_period and payment.amount <= (subscription.intro_amount or 0)
    if is_intro and subscription.intro_periods_left:
        subscription.intro_periods_left -= 1
    if payment.period and subscription.period and payment.period < subscription.period:
        calendar = calendar_of(subscription)
        periods_since = calendar.number_of(subscription.period) - calendar.number_of(payment.period)
        subscription.unpaid_periods = min(subscription.unpaid_periods, periods_since)
        return
    subscription.paid_by, subscription.rejected_at = subscription.paid_by or payment.id, None
    subscription.retry_at, subscription.declines, subscription.unpaid_periods = None, 0, 0
    subscription.past_due_since = None
    if subscription.status != Status.CANCELED:
        subscription.failure_code, subscription.failure_repeats = None, 0
    if subscription.status in (Status.PENDING, Status.PAST_DUE):
        subscription.status = Status.ACTIVE


def give_back_intro_period(subscription: Subscription, payment: Payment) -> None:
    """For a payment that was taken to be billed, and is not after all."""
    if subscription.intro_periods_left is not None and payment.amount <= (subscription.intro_amount or 0):
        subscription.intro_periods_left += 1


def after_failure(
    subscription: Subscription, payment: Payment, rules: RenewalSettings, now: datetime, zone: ZoneInfo
) -> bool:
    """For the latest attempt at an unpaid period. Returns whether it counts against the subscriber."""
    code = payment.failure_code
    if payment.id == subscription.first_payment_id:
        subscription.failure_code = code
        cancel(subscription, CancelReason.FIRST_PAYMENT_FAILED, now)
        return False
    if payment.run_id is None and subscription.declines and code not in rules.cancel_on:
        # An attempt that the merchant asked for uses up none of the planned ones.
        planned = _retry_day(subscription, rules, payment.created_at.astimezone(zone).date())
        subscription.retry_at = start_of_day(planned, zone) if planned else None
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
    subscription.past_due_since = subscription.past_due_since or now.astimezone(zone).date()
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
