"""Locking and saving subscriptions, always with their events and their entries in the record."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from copy import copy

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.movements import Change, share_of, store_movements
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import ConsentEvent, ConsentEventKind
from billing.subscriptions.rules.consent import is_withdrawn
from billing.subscriptions.rules.lifecycle import REMIND_AFTER, schedule
from billing.subscriptions.schemas import view_subscription
from billing.subscriptions.tables import RENEWING, CancelReason, Subscription
from billing.subscriptions.tables import SubscriptionStatus as Status
from billing.webhooks.events import emit

_ANNOUNCED = (
    *("status", "cancel_on", "canceled_at", "cancel_reason", "resume_on", "anchor", "trial_ends_on"),
    *("amount", "interval", "period_amount", "coming_amount", "coming_from", "price_notice"),
    *("plan", "description", "reference", "merchant_data", "method", "text", "age"),
    *("product_category", "service_code", "business_model", "vat_class"),
)


def lock_subscriptions(tx: Transaction, ids: Collection[str]) -> list[Subscription]:
    """Lock payments first, or else skip those that are locked."""
    return tx.where_in(Subscription, "id", ids, lock=True)


def store_new(records: ConsentLog, subscriptions: Sequence[Subscription]) -> None:
    """Their consents must have been added to the records."""
    today, zone = records.runtime.local_day(), records.runtime.settings.timezone
    remind_on = today + REMIND_AFTER
    for subscription in subscriptions:
        subscription.remind_on = subscription.remind_on or remind_on
        schedule(subscription, zone)
    records.tx.insert(Subscription, subscriptions)
    records.save()
    started = [row for row in subscriptions if row.status not in (Status.PENDING, Status.CANCELED)]
    store_movements(records.tx, [(row, None, share_of(row), today) for row in started])
    _announce(records.runtime, records.tx, [(row, row.status) for row in started])


@contextmanager
def changing(records: ConsentLog, locked: Sequence[Subscription], announce: bool = False) -> Iterator[None]:
    """With `announce`, another next period counts as a change too. A renewal's has its payment's event."""
    before = [copy(row) for row in locked]
    yield
    events: list[tuple[Subscription, str]] = []
    changes: list[Change] = []
    for row, was in zip(locked, before, strict=True):
        schedule(row, records.runtime.settings.timezone)
        is_moved = announce and row.next_period != was.next_period
        if is_moved or any(getattr(row, name) != getattr(was, name) for name in _ANNOUNCED):
            events.append((row, "updated" if row.status == was.status else row.status))
            changes.append((row, share_of(was), share_of(row), records.runtime.local_day()))
            if row.msisdn:
                records.add(_entries_for(records, row, was.status, was_ending=was.cancel_on is not None))
    records.tx.save(locked)
    records.save()
    store_movements(records.tx, changes)
    _announce(records.runtime, records.tx, events)


def _entries_for(
    records: ConsentLog, row: Subscription, was: Status, was_ending: bool
) -> Iterator[ConsentEvent]:
    if row.status == Status.CANCELED:
        # A stop and an undo have their own entries, and so has a cancellation that was asked for earlier.
        is_on_record = row.cancel_reason in (CancelReason.STOPPED, CancelReason.IMPORT_UNDONE) or (
            was_ending and row.cancel_reason == CancelReason.REQUESTED
        )
        if not is_on_record and was != Status.CANCELED:
            yield records.draft_about(ConsentEventKind.CANCELLATION, row, how=row.cancel_reason)
        return
    if row.cancel_on and not was_ending:
        yield records.draft_about(ConsentEventKind.CANCELLATION, row, how=CancelReason.REQUESTED)
    elif was_ending and not row.cancel_on and not _is_withdrawal_on_record(records, row):
        yield records.draft_about(ConsentEventKind.CANCELLATION_WITHDRAWN, row)
    if row.status == Status.PAUSED != was:
        yield records.draft_about(ConsentEventKind.PAUSE, row)
    elif was == Status.PAUSED and row.status in RENEWING:
        yield records.draft_about(ConsentEventKind.RESUME, row)


def _is_withdrawal_on_record(records: ConsentLog, row: Subscription) -> bool:
    """After a restore the entry comes back first, and the subscription follows it."""
    own = records.own(row)
    cancellations = [entry for entry in own if entry.kind == ConsentEventKind.CANCELLATION]
    return bool(cancellations) and all(is_withdrawn(own, entry) for entry in cancellations)


def _announce(runtime: Runtime, tx: Transaction, changes: Sequence[tuple[Subscription, str]]) -> None:
    emit(runtime, tx, ((f"subscription.{what}", view_subscription(row)) for row, what in changes))
