"""The only way into the ledger."""

from collections.abc import Sequence
from datetime import date, timedelta
from operator import attrgetter
from typing import Any

import sqlalchemy as sa

from billing.ledger.tables import ACCOUNTS, DIMENSIONS, ClosedPeriod, EntryKind, LedgerEntry, LedgerTotal
from billing.store.transaction import Transaction

PERIOD_LOCK = "periods"
"""Held shared while posting, and exclusively while closing, so nothing lands in a month as it closes."""

_dimensions_of = attrgetter(*DIMENSIONS)
_LAST_CLOSED_DAY = sa.select(sa.func.max(ClosedPeriod.c.last_day))


def entry(kind: EntryKind, amount: int, **columns: Any) -> LedgerEntry:
    debit, credit = ACCOUNTS[kind]
    return LedgerEntry(kind=kind, amount=amount, debit_account=debit, credit_account=credit, **columns)


def closed_through(tx: Transaction) -> date | None:
    last_day: date | None = tx.execute(_LAST_CLOSED_DAY).scalar()
    return last_day


def closing_of(tx: Transaction, day: date) -> ClosedPeriod | None:
    """The close that froze this day."""
    later = tx.all(ClosedPeriod, ClosedPeriod.c.last_day >= day, order_by=[ClosedPeriod.c.last_day], limit=1)
    return next(iter(later), None)


def post(tx: Transaction, entries: Sequence[LedgerEntry]) -> None:
    """An entry for a closed day moves to the first open one, and is marked late."""
    if not entries:
        return
    tx.lock(PERIOD_LOCK, shared=True)
    last_closed = closed_through(tx)
    totals: dict[tuple[Any, ...], list[int]] = {}
    for row in entries:
        if last_closed and row.day <= last_closed:
            row.late_for, row.day = row.day, last_closed + timedelta(days=1)
        total = totals.setdefault(_dimensions_of(row), [0, 0, 0])
        total[0] += row.amount
        total[1] += 1 if row.amount > 0 else -1
        total[2] += row.vat
    tx.insert(LedgerEntry, entries)
    # In key order, so that two nodes cannot deadlock on the same totals.
    additions = [
        dict(zip(DIMENSIONS, key, strict=True), amount=amount, entries=count, vat=vat)
        for key, (amount, count, vat) in sorted(totals.items())
    ]
    tx.add_to_totals(LedgerTotal, additions)
