"""A restore may have lost any number of attempts at a period, and each would get its old id again."""

from collections.abc import Sequence
from datetime import date, datetime

from billing.payments.tables import Payment, Step
from billing.subscriptions.intents import attempt_id
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.tables import Subscription

_ASKED_AHEAD = range(1, 9)
"""Enough for the retries of an outage of several days."""


def may_be_lost(records: ConsentLog, row: Subscription, first_day: date) -> bool:
    """Of its next attempt. A period's first is put on record by the restore itself."""
    is_retry = row.attempts > 0 and first_day == row.period
    restored_at = _restore_since(records, first_day) if is_retry else None
    if restored_at is None:
        return False
    first_attempt = records.tx.get(Payment, attempt_id(row.id, first_day, 1))
    return first_attempt is None or first_attempt.created_at <= restored_at


def may_be_paid_until(records: ConsentLog, row: Subscription) -> date | None:
    """The end of its unpaid period, if a lost attempt may have paid for that."""
    if row.paid_by or row.period is None or not may_be_lost(records, row, row.period):
        return None
    # A stop from the lost time ends it on the day of the restore.
    local_day = records.runtime.local_day
    had_ended = row.canceled_at and local_day(row.canceled_at) < local_day(records.restored_at)
    return None if had_ended else row.next_period


def later_ids(records: ConsentLog, payments: Sequence[Payment]) -> dict[str, list[str]]:
    """An attempt that never reached its gateway is unknown there, although the next may have been billed."""
    return {
        row.id: [attempt_id(row.subscription_id, row.period, row.attempt + n) for n in _ASKED_AHEAD]
        for row in payments
        if row.step == Step.ASK and row.attempt and row.subscription_id and row.period
        if _restore_since(records, row.period)
    }


def _restore_since(records: ConsentLog, day: date) -> datetime | None:
    restored_at = records.restored_at
    return restored_at if restored_at and day <= records.runtime.local_day(restored_at) else None
