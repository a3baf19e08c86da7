"""Noticing øre that were taken for kroner, and the reverse."""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from billing.holds.holding import active_holds, place_hold
from billing.holds.tables import HoldReason
from billing.money import format_amount
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.holds import covered_by
from billing.subscriptions.rules.calendar import PER_YEAR
from billing.subscriptions.tables import Interval, Plan, Subscription

_TIMES = 50

T = TypeVar("T", int, tuple[Fraction, int, int, str])


class Offer(NamedTuple):
    plan: str | None
    currency: str
    amount: int
    interval: Interval

    @classmethod
    def of(cls, row: Subscription) -> "Offer":
        return cls(row.plan, row.currency, row.amount, row.interval)


def why_unusual(tx: Transaction, merchant: str, offers: Mapping[Offer, int]) -> str | None:
    """Takes each with how many have it. Ask before they are stored, or they would be the usual ones."""
    usual = {key: _usual(tx, merchant, *key) for key in {offer[:2] for offer in offers}}
    ratios: Counter[tuple[Fraction, int, int, str]] = Counter()
    for offer, count in offers.items():
        if normal := usual[offer[:2]]:
            yearly = offer.amount * PER_YEAR[offer.interval]
            ratios[Fraction(yearly, normal), yearly, normal, offer.currency] += count
    if not ratios:
        return None
    ratio, yearly, normal, currency = _median(ratios)
    if Fraction(1, _TIMES) <= ratio <= _TIMES:
        return None
    new, old = format_amount(yearly, currency), format_amount(normal, currency)
    return f"The price comes to {new} a year, where {old} is usual. Check that it is in the right unit."


def _usual(tx: Transaction, merchant: str, plan: str | None, currency: str) -> int | None:
    """By the year: what the plan's subscribers pay, or its own price, or else the merchant's."""
    doubted = [
        hold for hold in active_holds(tx) if hold.reason == HoldReason.UNUSUAL_PRICE and hold.import_id
    ]
    paying = Subscription.c.canceled_at.is_(None), ~covered_by(doubted)
    of_the_plan: list[tuple[type[Subscription | Plan], tuple[Condition, ...]]] = [
        (Subscription, (Subscription.c.plan == plan, *paying)),
        (Plan, (Plan.c.id == plan,)),
    ]
    for model, where in [*of_the_plan[: 2 if plan else 0], (Subscription, paying), (Plan, ())]:
        price, its_own = (
            model.c["amount", "interval"],
            (model.c.merchant == merchant, model.c.currency == currency),
        )
        prices: Counter[int] = Counter()
        for amount, interval, count in tx.execute(
            sa.select(*price, sa.func.count()).where(*its_own, *where).group_by(*price)
        ):
            prices[amount * PER_YEAR.get(interval, 0)] += count
        if prices:
            return _median(prices)
    return None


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
    if why := why_unusual(tx, plan.merchant, {Offer(plan.id, plan.currency, amount, plan.interval): 1}):
        scope: dict[str, Any] = {"merchant": plan.merchant, "plan": plan.id, "price_id": price_id}
        place_hold(runtime, tx, HoldReason.UNUSUAL_PRICE, why, **scope)
