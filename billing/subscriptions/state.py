"""Locking and saving subscriptions, always with their events and their entries in the record."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.lifecycle import schedule
from billing.subscriptions.permission.record import Records
from billing.subscriptions.permission.tables import Entry, EntryKind
from billing.subscriptions.tables import RENEWING, CancelReason, Subscription
from billing.subscriptions.tables import SubscriptionStatus as Status
from billing.subscriptions.view import view_subscription
from billing.webhooks.events import emit

_CHANGING = (
    *("period", "next_period", "paid_by", "attempts", "declines", "retry_at", "unpaid_periods"),
    *("failure_code", "failure_repeats", "skipped_periods", "next_charge_on", "due_at"),
    *("release_at", "lease_token", "rejected_at"),
)
_ANNOUNCED = ("status", "cancel_on", "canceled_at", "cancel_reason", "anchor")
_announced = attrgetter(*_ANNOUNCED)


def lock_subscriptions(tx: Transaction, ids: Collection[str]) -> list[Subscription]:
    """Lock payments first, or else skip those that are locked."""
    return tx.having(Subscription, "id", ids, lock=True)


def store_new(records: Records, subscriptions: Sequence[Subscription], consents: Sequence[Entry]) -> None:
    for subscription in subscriptions:
        schedule(subscription, records.runtime.settings.timezone)
    records.tx.insert(Subscription, subscriptions)
    records.add(consents)
    records.save()
    started = [row for row in subscriptions if row.status != Status.PENDING]
    _announce(records.runtime, records.tx, [(row, row.status) for row in started])


@contextmanager
def changing(records: Records, locked: Sequence[Subscription]) -> Iterator[None]:
    before = [_announced(subscription) for subscription in locked]
    yield
    moved: list[tuple[Subscription, str]] = []
    for row, earlier in zip(locked, before, strict=True):
        schedule(row, records.runtime.settings.timezone)
        if _announced(row) != earlier:
            status, cancel_on, *_ = earlier
            moved.append((row, "updated" if row.status == status else row.status))
            if row.msisdn:
                records.add(_entries_for(records, row, status, was_ending=cancel_on is not None))
    records.tx.save(Subscription, locked, _CHANGING)
    records.tx.save(Subscription, [row for row, _ in moved], _ANNOUNCED)
    records.save()
    _announce(records.runtime, records.tx, moved)


def _entries_for(records: Records, row: Subscription, was: Status, was_ending: bool) -> Iterator[Entry]:
    if row.status == Status.CANCELED:
        # A stop and an undo have their own entries, and so has a cancellation that was asked for earlier.
        is_on_record = row.cancel_reason in (CancelReason.STOPPED, CancelReason.IMPORT_UNDONE) or (
            was_ending and row.cancel_reason == CancelReason.REQUESTED
        )
        if not is_on_record:
            yield records.draft_about(EntryKind.CANCELLATION, row, how=row.cancel_reason)
        return
    if row.cancel_on and not was_ending:
        yield records.draft_about(EntryKind.CANCELLATION, row, how=CancelReason.REQUESTED)
    elif was_ending and not row.cancel_on:
        yield records.draft_about(EntryKind.CANCELLATION_WITHDRAWN, row)
    if row.status == Status.PAUSED != was:
        yield records.draft_about(EntryKind.PAUSE, row)
    elif was == Status.PAUSED and row.status in RENEWING:
        yield records.draft_about(EntryKind.RESUME, row)


def _announce(runtime: Runtime, tx: Transaction, changes: Sequence[tuple[Subscription, str]]) -> None:
    emit(runtime, tx, [(f"subscription.{what}", view_subscription(row)) for row, what in changes])
