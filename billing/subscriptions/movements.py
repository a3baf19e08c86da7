"""What each change of a subscription adds to, or takes from, the subscribers and the monthly revenue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any, NamedTuple

from billing.store.transaction import Transaction
from billing.subscriptions.rules.calendar import PER_YEAR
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


class Share(NamedTuple):
    """One subscription's part of the whole."""

    plan: str | None
    revenue: int


Change = tuple[Subscription, Share | None, Share | None, date]
"""Its share before and after, on a day. None is before it has begun, and after it has ended."""


def share_of(row: Subscription) -> Share | None:
    if row.status in (SubscriptionStatus.PENDING, SubscriptionStatus.CANCELED):
        return None
    return Share(row.plan, monthly_revenue(row) if row.status in RENEWING else 0)


def monthly_revenue(row: Subscription) -> int:
    amount = row.amount if row.period_amount is None else row.period_amount
    return (amount * PER_YEAR[row.interval] + 6) // 12


def _movements(
    row: Subscription, before: Share | None, after: Share | None
) -> Iterator[tuple[Share, int, MovementKind]]:
    if before and after and before.plan == after.plan:
        kind = MovementKind.EXPANSION if after.revenue > before.revenue else MovementKind.CONTRACTION
        yield Share(after.plan, after.revenue - before.revenue), 0, kind
        return
    if before:
        kind = MovementKind.SWITCHED if after else _LEAVINGS.get(row.cancel_reason, MovementKind.STOPPED)
        yield Share(before.plan, -before.revenue), -1, kind
    if after:
        yield after, 1, MovementKind.SWITCHED if before else row.arrival or MovementKind.NEW


def store_movements(tx: Transaction, changes: Iterable[Change]) -> None:
    """Summed, so that they say nothing of any one subscriber."""
    sums: defaultdict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0, 0])
    for row, before, after, day in changes:
        for share, subscribers, kind in _movements(row, before, after) if before != after else ():
            total = sums[row.merchant, row.gateway, row.currency, day, share.plan, kind]
            total[0], total[1] = total[0] + subscribers, total[1] + share.revenue
    rows = [
        Movement(**dict(zip(_GROUP, group, strict=True)), subscribers=subscribers, revenue=revenue)
        for group, (subscribers, revenue) in sums.items()
    ]
    tx.insert(Movement, rows)
