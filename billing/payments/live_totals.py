"""Sums of the billed and the failed payments, kept so that a live total never has to count them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from operator import attrgetter
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.rows import Row, big_integer
from billing.store.transaction import Transaction

ALL_TIME = 2**31 - 1
"""In place of a minute. It comes after them all, so one range of the key holds it and the latest minutes."""
MOST_MINUTES = 7 * 24 * 60
_KEPT_MINUTES = MOST_MINUTES + 24 * 60

_KEYS = ("campaign", "keyword", "merchant", "operator", "currency")
_SUMS = ("billed", "gross", "failed")
_COUNTED = (PaymentStatus.BILLED, PaymentStatus.FAILED)
_FACTS = ("status", "is_history", "amount", "created_at", *_KEYS)
_facts_now, _facts_stored = attrgetter(*_FACTS), Payment.stored_getter(*_FACTS)


class LiveTotal(Row):
    """The payments that were made in one minute, or ever. A key that they lack is empty."""

    __tablename__ = "live_totals"

    minute: int = big_integer(primary_key=True)
    """Since 1970."""
    campaign: str = Field(primary_key=True)
    keyword: str = Field(primary_key=True)
    merchant: str = Field(primary_key=True)
    operator: str = Field(primary_key=True)
    currency: str = Field(primary_key=True)
    billed: int = big_integer()
    gross: int = big_integer()
    failed: int = big_integer()


def minute_of(moment: datetime) -> int:
    return int(moment.timestamp() // 60)


def count_changes(tx: Transaction, payments: Iterable[Payment], now: datetime) -> None:
    """Call it just before locked payments are saved with a new status, operator, keyword or campaign.

    Every gift of an appeal adds to the same few rows, so they are written once, and last in the transaction.
    """
    oldest = minute_of(now) - _KEPT_MINUTES
    for payment in payments:
        before, after = _facts_stored(payment), _facts_now(payment)
        if before != after:
            for facts, sign in ((before, -1), (after, 1)):
                if facts[0] in _COUNTED and not facts[1]:
                    _changes_of(tx).add(sign, oldest, *facts)


class _Changes(dict[tuple[Any, ...], list[int]]):
    def add(
        self, sign: int, oldest: int, status: str, _: bool, amount: int, made_at: datetime, *keys: str | None
    ) -> None:
        named, made_in = [key or "" for key in keys], minute_of(made_at)
        for minute in (made_in, ALL_TIME) if made_in >= oldest else (ALL_TIME,):
            sums = self.setdefault((minute, *named), [0, 0, 0])
            if status == PaymentStatus.BILLED:
                sums[0] += sign
                sums[1] += sign * amount
            else:
                sums[2] += sign

    def __call__(self, tx: Transaction) -> None:
        # In key order, so that two nodes cannot deadlock on the same sums.
        names = ("minute", *_KEYS, *_SUMS)
        rows = [dict(zip(names, (*key, *sums), strict=True)) for key, sums in sorted(self.items())]
        tx.add_to_totals(LiveTotal, rows)


def _changes_of(tx: Transaction) -> _Changes:
    changes = tx.before_commit.get(__name__)
    if not isinstance(changes, _Changes):
        changes = tx.before_commit[__name__] = _Changes()
    return changes


def discard_old_minutes(runtime: Runtime) -> int:
    """A day after the last change to them, so that it waits for no verdict."""
    is_old = LiveTotal.c.minute < minute_of(runtime.clock.now()) - _KEPT_MINUTES - 24 * 60
    with runtime.db.write() as tx:
        return tx.delete(LiveTotal, is_old)


def live_totals_that_differ(tx: Transaction) -> Iterator[str]:
    """The sums of all time, against a count of the payments."""
    paid, unexplained = Payment.c, Counter[tuple[str, ...]]()
    groups = paid["status", *_KEYS]
    counted = sa.select(sa.func.count(), sa.func.sum(paid.amount), *groups).group_by(*groups)
    for count, amount, status, *keys in tx.execute(
        counted.where(paid.status.in_(_COUNTED), ~paid.is_history)
    ):
        named = [key or "" for key in keys]
        unexplained[status, *named] += count
        unexplained["gross", *named] += int(amount) if status == PaymentStatus.BILLED else 0
    for row in tx.all(LiveTotal, LiveTotal.c.minute == ALL_TIME):
        for name in _SUMS:
            unexplained[name, *(getattr(row, key) for key in _KEYS)] -= getattr(row, name)
    for merchant, currency in sorted({(key[3], key[5]) for key, rest in unexplained.items() if rest}):
        yield f"the live totals of {merchant} in {currency} are not the sums of its payments"
