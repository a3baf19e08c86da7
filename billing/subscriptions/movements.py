"""What each change of a subscription adds to, or takes from, the subscribers and the monthly revenue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

from billing.store.transaction import Transaction
from billing.subscriptions.rules.calendar import PER_YEAR
from billing.subscriptions.rules.pricing import period_amount
from billing.subscriptions.tables import (
    RENEWING,
    CancelReason,
    Movement,
    MovementKind,
    Subscription,
    SubscriptionStatus,
)

_LEAVINGS: dict[str | None, MovementKind] = {
    CancelReason.UNPAID: MovementKind.LOST,
    CancelReason.LASTING_FAILURE: MovementKind.LOST,
    CancelReason.REPLACED: MovementKind.SWITCHED,
    CancelReason.IMPORT_UNDONE: MovementKind.NEW,  # it takes back the arrival
}
_GROUP = ("merchant", "gateway", "currency", "day", "plan", "kind")


BaseChange = tuple[Subscription | None, Subscription, date]
"""A subscription before and after a change, and the day."""


def _revenue(row: Subscription | None) -> int | None:
    """By the month. None before it has begun, and after it has ended."""
    if row is None or row.status in (SubscriptionStatus.PENDING, SubscriptionStatus.CANCELED):
        return None
    return (period_amount(row) * PER_YEAR[row.interval] + 6) // 12 if row.status in RENEWING else 0


def _movements(
    was: Subscription | None, row: Subscription
) -> Iterator[tuple[str | None, MovementKind, int, int]]:
    """Each with its plan, and what it adds to the subscribers and the revenue."""
    before, after = _revenue(was), _revenue(row)
    if was and before is not None and after is not None:
        if was.plan != row.plan:
            yield was.plan, MovementKind.SWITCHED, -1, -before
            yield row.plan, MovementKind.SWITCHED, 1, after
        elif after != before:
            yield (
                row.plan,
                MovementKind.EXPANSION if after > before else MovementKind.CONTRACTION,
                0,
                after - before,
            )
    elif was and before is not None:
        yield was.plan, _boundary(row), -1, -before
    elif after is not None:
        yield row.plan, _boundary(was) if was and was.cancel_reason in _LEAVINGS else _boundary(row), 1, after


def _boundary(row: Subscription) -> MovementKind:
    """Why it has left, or else how it came. What is undone takes back its own kind."""
    if row.cancel_reason:
        return _LEAVINGS.get(row.cancel_reason, MovementKind.STOPPED)
    return row.arrival or MovementKind.NEW


def store_movements(tx: Transaction, steps: Iterable[BaseChange]) -> None:
    """Summed, so that they say nothing of any one subscriber."""
    sums: defaultdict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0, 0])
    for was, row, day in steps:
        for plan, kind, subscribers, revenue in _movements(was, row):
            total = sums[row.merchant, row.gateway, row.currency, day, plan, kind]
            total[0], total[1] = total[0] + subscribers, total[1] + revenue
    rows = [
        Movement(**dict(zip(_GROUP, group, strict=True)), subscribers=subscribers, revenue=revenue)
        for group, (subscribers, revenue) in sums.items()
    ]
    tx.insert(Movement, rows)
