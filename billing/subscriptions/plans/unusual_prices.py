"""Noticing øre that were taken for kroner, and the reverse."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from billing.holds.holding import active_holds, place_hold
from billing.holds.tables import HoldReason
from billing.runtime import Runtime
from billing.sentences import Sum, say
from billing.store.transaction import Transaction
from billing.subscriptions.holds import covered_by
from billing.subscriptions.rules.calendar import PER_YEAR
from billing.subscriptions.rules.subscriber import plain
from billing.subscriptions.tables import Interval, Plan, Subscription

_TIMES = 50

T = TypeVar("T", int, tuple[Fraction, int, int, str])


class Offer(NamedTuple):
    plan: str | None
    description: str
    currency: str
    amount: int
    interval: Interval

    @classmethod
    def of(cls, row: Subscription | Plan) -> "Offer":
        plan = row.id if isinstance(row, Plan) else row.plan
        return cls(plan, row.description, row.currency, row.amount, row.interval)

    @property
    def yearly(self) -> int:
        return self.amount * PER_YEAR.get(self.interval, 0)

    def groups(self) -> list[tuple[str, ...]]:
        """What it can be compared within, the most alike first."""
        by_plan = [(self.currency, "plan", self.plan)] if self.plan else []
        return [*by_plan, (self.currency, "description", plain(self.description)), (self.currency,)]


def why_unusual(tx: Transaction, merchant: str, offers: Mapping[Offer, int]) -> str | None:
    """Takes each with how many have it. Ask before they are stored, or they would be the usual ones."""
    doubted = [one for one in active_holds(tx) if one.reason == HoldReason.UNUSUAL_PRICE and one.import_id]
    terms = Subscription.c["plan", "description", "currency", "amount", "interval"]
    paying = Subscription.c.merchant == merchant, Subscription.c.canceled_at.is_(None), ~covered_by(doubted)
    paid = tx.execute(sa.select(*terms, sa.func.count()).where(*paying).group_by(*terms))
    sources = (
        _medians((Offer(*row[:-1]), row[-1]) for row in paid if isinstance(row.amount, int)),
        _medians((Offer.of(plan), 1) for plan in tx.all(Plan, Plan.c.merchant == merchant)),
    )
    ratios: Counter[tuple[Fraction, int, int, str]] = Counter()
    for offer, count in offers.items():
        if normal := next(
            filter(None, (usual.get(group) for group in offer.groups() for usual in sources)), 0
        ):
            ratios[Fraction(offer.yearly, normal), offer.yearly, normal, offer.currency] += count
    if not ratios:
        return None
    ratio, yearly, normal, currency = _median(ratios)
    if Fraction(1, _TIMES) <= ratio <= _TIMES:
        return None
    new, old = Sum(yearly, currency), Sum(normal, currency)
    return say(
        "The price comes to {amount1} a year, where {amount2} is usual. Check that it is in the right unit.",
        amount1=new,
        amount2=old,
    )


def _medians(offers: Iterable[tuple[Offer, int]]) -> dict[tuple[str, ...], int]:
    prices: defaultdict[tuple[str, ...], Counter[int]] = defaultdict(Counter)
    for offer, count in offers:
        for group in offer.groups():
            prices[group][offer.yearly] += count
    return {group: _median(counts) for group, counts in prices.items()}


def _median(counts: Counter[T]) -> T:
    """Of two in the middle, the higher."""
    left = counts.total() // 2
    for value in sorted(counts):
        left -= counts[value]
        if left < 0:
            break
    return value


def hold_if_unusual(
    runtime: Runtime, tx: Transaction, plan: Plan, amount: int, price_id: str | None = None
) -> None:
    if why := why_unusual(tx, plan.merchant, {Offer.of(plan)._replace(amount=amount): 1}):
        scope: dict[str, Any] = {"merchant": plan.merchant, "plan": plan.id, "price_id": price_id}
        place_hold(runtime, tx, HoldReason.UNUSUAL_PRICE, why, **scope)
