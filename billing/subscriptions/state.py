"""Locking and saving subscriptions, always with their events."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from billing.facts import Observation
from billing.payments.steps import WITHDRAWN
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.lifecycle import may_be_sent, schedule
from billing.subscriptions.tables import Subscription, SubscriptionStatus
from billing.subscriptions.view import view_subscription
from billing.webhooks.events import emit

_CHANGING = (
    *("period", "next_period", "paid_by", "attempts", "declines", "retry_at", "unpaid_periods"),
    *("failure_code", "failure_repeats", "skipped_periods", "cancel_on", "next_charge_on", "due_at"),
    *("release_at", "lease_token"),
)
_WITH_STATUS = ("status", "canceled_at", "cancel_reason")


def lock_subscriptions(tx: Transaction, ids: Collection[str]) -> list[Subscription]:
    """Lock payments first, or else skip those that are locked."""
    return tx.having(Subscription, "id", ids, lock=True)


def no_longer_wanted(runtime: Runtime, tx: Transaction, unsent: Sequence[Payment]) -> dict[str, Observation]:
    own = [payment for payment in unsent if payment.subscription_id]
    owners = {row.id: row for row in tx.having(Subscription, "id", {row.subscription_id for row in own})}
    return {row.id: WITHDRAWN for row in own if not may_be_sent(owners[row.subscription_id or ""], row)}


def store_new(runtime: Runtime, tx: Transaction, subscriptions: Sequence[Subscription]) -> None:
    for subscription in subscriptions:
        schedule(subscription, runtime.settings.timezone)
    tx.insert(Subscription, subscriptions)
    _announce(runtime, tx, [row for row in subscriptions if row.status != SubscriptionStatus.PENDING])


@contextmanager
def changing(runtime: Runtime, tx: Transaction, locked: Sequence[Subscription]) -> Iterator[None]:
    before = [subscription.status for subscription in locked]
    yield
    for subscription in locked:
        schedule(subscription, runtime.settings.timezone)
    moved = [row for row, status in zip(locked, before, strict=True) if row.status != status]
    tx.save(Subscription, locked, _CHANGING)
    tx.save(Subscription, moved, _WITH_STATUS)
    _announce(runtime, tx, moved)


def _announce(runtime: Runtime, tx: Transaction, subscriptions: Sequence[Subscription]) -> None:
    emit(runtime, tx, [(f"subscription.{row.status}", view_subscription(row)) for row in subscriptions])
