"""What a payment's outcome does to its subscription: paid, tried again, past due or canceled."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from billing.clock import start_of_day
from billing.facts import FailureCode
from billing.payments.tables import CHARGED, UNSETTLED, Payment, PaymentStatus
from billing.payments.verdict import PaymentTransition, Rule
from billing.store.claims import back_off
from billing.subscriptions.rules import lifecycle, pricing
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import RENEWING, CancelReason, Subscription
from billing.subscriptions.tables import SubscriptionStatus as Status

_OWN_FAULT_WAITS = [timedelta(hours=hours) for hours in (1, 4, 12)]
_ARREARS = ("paid_by", "declines", "unpaid_periods", "past_due_since", "failure_code", "failure_repeats")


def follow_payment(
    subscriber: Subscriber, row: Subscription, change: PaymentTransition, attempts: Sequence[Payment]
) -> bool:
    """For a payment whose status has changed. Returns whether it is a decline that counts.

    `attempts` are the subscription's payments. They are needed for a failure or a correction alone.
    """
    is_decided = change.verdict.rule == Rule.DECIDED
    payment, was_charged, was_live = change.payment, change.status_before in CHARGED, not row.canceled_at
    is_first = payment.id == row.first_payment_id
    if row.canceled_at and row.consent_id and is_first:
        # The consent comes with the first payment, whatever its outcome, and perhaps after we had ended it.
        row.release_at, row.lease_token = subscriber.now, None
    if was_charged and payment.status not in CHARGED and _is_intro(row, payment.amount):
        row.intro_periods_left = (row.intro_periods_left or 0) + 1
    if payment.status in CHARGED and not was_charged:
        after_paid(row, payment)
    elif payment.status == PaymentStatus.UNKNOWN:
        pricing.note_paid(row, payment.amount)
    is_decline = False
    if change.corrected and not is_first:
        _count_again(subscriber, row, change, attempts)
    elif payment.status == PaymentStatus.FAILED:
        is_decline = _after_failure(subscriber, row, payment, attempts, is_decided)
    if was_live and row.release_at and is_decided:
        row.release_at += lifecycle.TIME_TO_UNDO
    return is_decline


def after_paid(row: Subscription, payment: Payment) -> None:
    is_new_period = row.paid_by is None if payment.period == row.period else payment.holds_period
    if is_new_period:
        use_intro_period(row, payment.amount)
    if payment.period and row.period and payment.period < row.period:
        calendar = lifecycle.calendar_of(row)
        periods_since = calendar.number_of(row.period) - calendar.number_of(payment.period)
        row.unpaid_periods = min(row.unpaid_periods, periods_since)
    else:
        mark_paid(row, payment.id, payment.amount)


def use_intro_period(row: Subscription, amount: int) -> None:
    if row.intro_periods_left and _is_intro(row, amount):
        row.intro_periods_left -= 1


def _is_intro(row: Subscription, amount: int) -> bool:
    return row.intro_periods_left is not None and amount <= (row.intro_amount or 0)


def mark_paid(row: Subscription, payment_id: str, amount: int) -> None:
    """Its present period is paid."""
    pricing.note_paid(row, amount)
    row.paid_by, row.rejected_at, row.retry_at = row.paid_by or payment_id, None, None
    row.declines, row.unpaid_periods, row.past_due_since = 0, 0, None
    if row.status != Status.CANCELED:
        row.failure_code, row.failure_repeats = None, 0
    if row.status in (Status.PENDING, Status.PAST_DUE):
        row.status = Status.ACTIVE


def _after_failure(
    subscriber: Subscriber, row: Subscription, payment: Payment, attempts: Sequence[Payment], is_decided: bool
) -> bool:
    if row.status == Status.CANCELED or payment.period != row.period:
        return False
    attempts = [one for one in attempts if one.period == payment.period]
    was_its_payment = row.paid_by == payment.id
    if was_its_payment:
        row.paid_by = min((one.id for one in attempts if one.status == PaymentStatus.BILLED), default=None)
    if row.paid_by:
        return False
    if (payment.attempt or 0) != row.attempts and not was_its_payment:
        # While this one was in doubt, the attempts after it were held back.
        last = [one for one in attempts if one.attempt == row.attempts]
        if not row.retry_at and all(
            one.failure_code in (FailureCode.CANCELED, FailureCode.ON_HOLD) for one in last
        ):
            row.retry_at = subscriber.now
        return False
    if payment.id == row.first_payment_id:
        row.failure_code = payment.failure_code
        lifecycle.cancel(subscriber, row, CancelReason.FIRST_PAYMENT_FAILED)
        return False
    if payment.failure_code not in subscriber.settings.renewals.cancel_on:
        return count_failure(subscriber, row, payment)
    if is_decided:  # that answer was disputed, so only a new one can end it
        row.retry_at = subscriber.now
    else:  # it is counted once the rest of the run shows whose fault it is
        row.rejected_at = subscriber.now
    return False


def is_mass_decline(declined: int, ordinary: int) -> bool:
    """Takes how many renewals got an answer that would cancel, and how many got an ordinary one."""
    return declined >= 3 and 5 * declined >= declined + ordinary


def count_failure(subscriber: Subscriber, row: Subscription, payment: Payment) -> bool:
    """For the latest attempt at an unpaid period. Returns whether it counts against the subscriber."""
    declines = row.declines
    if reason := _plan_retry(subscriber, row, payment, subscriber.now):
        lifecycle.cancel(subscriber, row, reason)
    return row.declines > declines


def _plan_retry(
    subscriber: Subscriber, row: Subscription, failed: Payment, at: datetime
) -> CancelReason | None:
    """Counts the failure, and sets the next attempt. Returns the reason if the subscription is to end."""
    rules, code = subscriber.settings.renewals, failed.failure_code
    if code == FailureCode.ON_HOLD:  # it is due as before, and the hold keeps it waiting
        row.retry_at = at
        return None
    if failed.run_id is None and row.declines and code not in rules.cancel_on:
        # An attempt that the merchant asked for uses up none of the planned ones.
        row.retry_at = _next_retry(subscriber, row, failed)
        return None
    if code is None or code in rules.own_faults:
        row.retry_at = at + back_off(_OWN_FAULT_WAITS, row.attempts - row.declines - 1)
        return None
    row.declines += 1
    row.failure_repeats, row.failure_code = row.failure_repeats + 1 if code == row.failure_code else 1, code
    row.past_due_since = row.past_due_since or subscriber.day_of(at)
    if row.status == Status.ACTIVE:
        row.status = Status.PAST_DUE
    repeats_allowed = rules.cancel_on_repeated.get(code)
    if code in rules.cancel_on or (repeats_allowed and row.failure_repeats >= repeats_allowed):
        return CancelReason.LASTING_FAILURE
    row.retry_at = _next_retry(subscriber, row, failed)
    if row.retry_at is None:
        row.unpaid_periods += 1
        if row.unpaid_periods >= rules.max_unpaid_periods:
            return CancelReason.UNPAID
    return None


def _next_retry(subscriber: Subscriber, row: Subscription, failed: Payment) -> datetime | None:
    waits = subscriber.settings.renewals.retry_after_days
    if row.period is None or row.declines > len(waits):
        return None
    # An attempt that came late still gets its retries, a day apart.
    day_after = subscriber.day_of(failed.created_at) + timedelta(days=1)
    day = max(row.period + timedelta(days=waits[row.declines - 1]), day_after)
    return start_of_day(day, subscriber.zone) if day < row.next_period else None


def take_back_sign_up(subscriber: Subscriber, row: Subscription, payment: Payment) -> None:
    """For a first payment whose outcome has been withdrawn: the sign-up waits for the true one."""
    if payment.status != PaymentStatus.FAILED and row.cancel_reason == CancelReason.FIRST_PAYMENT_FAILED:
        if not payment.canceled_at and lifecycle.reinstate(subscriber, row, Status.PENDING):
            row.failure_code = None
    elif payment.status in UNSETTLED and row.status in RENEWING and row.paid_by == payment.id:
        row.status, row.paid_by = Status.PENDING, None
        if row.cancel_on:
            lifecycle.cancel(subscriber, row, CancelReason.REQUESTED)


def _count_again(
    subscriber: Subscriber, row: Subscription, change: PaymentTransition, attempts: Sequence[Payment]
) -> None:
    """For a renewal whose outcome has been withdrawn: the arrears are what the attempts now add up to."""
    renewals = sorted((one for one in attempts if one.attempt), key=lambda one: (one.created_at, one.attempt))
    if not renewals or renewals[-1].period != row.period:  # a resume has begun the count anew
        return
    _, counted = subscriber.what_if(row)
    counted.status, counted.period, reason = Status.ACTIVE, None, None
    cancel_on = subscriber.settings.renewals.cancel_on
    mark_paid(counted, "", 0)
    for one in renewals:
        if one.period != counted.period:
            counted.period, counted.paid_by, counted.declines = one.period, None, 0
        counted.next_period, counted.attempts = one.period_end or date.max, one.attempt or 0
        counted.retry_at = counted.rejected_at = reason = None
        if one.status in CHARGED:
            mark_paid(counted, one.id, 0)
        elif one.status == PaymentStatus.FAILED and not counted.paid_by:
            if one.failure_code in cancel_on and not (row.canceled_at and one is renewals[-1]):
                counted.rejected_at = subscriber.now  # it ended nothing, so it may be one of a mass decline
            else:
                reason = _plan_retry(subscriber, counted, one, one.created_at)
    is_last = renewals[-1].id == change.payment.id
    if row.canceled_at:
        was_the_cause = is_last and change.status_before == PaymentStatus.FAILED
        if reason or not was_the_cause or not lifecycle.reinstate(subscriber, row, Status.ACTIVE):
            return
    for name in _ARREARS:
        setattr(row, name, getattr(counted, name))
    is_in_doubt = any(one.period == row.period and one.status in UNSETTLED for one in renewals)
    waits = is_in_doubt or counted.next_period != row.next_period
    row.retry_at, row.rejected_at = (None, None) if waits else (counted.retry_at, counted.rejected_at)
    row.status = counted.status if row.status in RENEWING else row.status
    if reason and is_last:
        lifecycle.cancel(subscriber, row, reason)
