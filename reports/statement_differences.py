"""What the statements say about a range of days, for reports. Reads only.

With a `closing`, the answer is as it was at that close, whatever has been imported since.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import sqlalchemy as sa

from billing.ledger.tables import ClosedPeriod, EntryKind, LedgerEntry
from billing.sentences import from_json
from billing.store.transaction import Condition, Transaction
from reconciler.periods.tables import OpenAtClose
from reconciler.statements.tables import (
    DIFFERS,
    NOW,
    LineOutcome,
    LineType,
    Statement,
    StatementLine,
    Visibility,
    published,
    unexplained,
)

_LINE = StatementLine.c


@dataclass(frozen=True)
class Difference:
    day: date
    merchant: str
    gateway: str
    outcome: LineOutcome
    """`matched` where only the fee differs."""
    type: LineType
    payment_id: str | None
    currency: str
    our_amount: int | None
    detail: str
    reference: str | None = None
    msisdn: str | None = None
    amount: int | None = None
    fee: int | None = None
    our_fee: int | None = None
    statement_id: str | None = None
    row: int | None = None
    filename: str | None = None


@dataclass(frozen=True)
class StatementSum:
    merchant: str
    gateway: str
    currency: str
    lines: int
    gross: int
    reversed: int
    fees: int | None
    """None where no line states a fee."""


def differences(
    tx: Transaction,
    first_day: date,
    last_day: date,
    merchant: str | None = None,
    gateway: str | None = None,
    closing: ClosedPeriod | None = None,
) -> Iterator[Difference]:
    """By day, each once, and without those that a later statement has explained."""
    scope = (tx, first_day, last_day, merchant, gateway, closing)
    return heapq.merge(_differing_lines(*scope), _unlisted_reversals(*scope), key=lambda item: item.day)


def _differing_lines(
    tx: Transaction,
    first_day: date,
    last_day: date,
    merchant: str | None,
    gateway: str | None,
    closing: ClosedPeriod | None,
) -> Iterator[Difference]:
    names = [name for name in Difference.__dataclass_fields__ if name in _LINE]
    sight = sight_at(closing, merchant)
    query = (
        sa.select(*(_LINE[name] for name in names), Statement.c.filename, _LINE.detail_said)
        .join_from(StatementLine.table, Statement.table)
        .where(DIFFERS, published(sight), unexplained(sight), _LINE.row.is_not(None) | _still_billed(closing))
        .where(*_within(first_day, last_day, merchant, gateway))
        # Not by the line's id, which the copy that a closed month keeps does not share.
        .order_by(_LINE.day, Statement.c.created_at, Statement.c.id, _LINE.row.nulls_last(), _LINE.sheet)
        .order_by(_LINE.payment_id)
    )
    for *row, said in tx.stream(query):
        found = Difference(*row)
        yield replace(found, detail=from_json(found.detail, said)) if said else found


def is_unlisted_reversal(closing: ClosedPeriod | None) -> Condition:
    """Of a ledger entry: a reversal booked within a statement's days that no statement has.

    It opens no case, since one that finance paid by other means is never on a statement.
    One that is booked as paid from the bank is no difference at all.
    """
    entry, later, sight = LedgerEntry.c, LedgerEntry.table.alias().c, sight_at(closing)
    covering = sa.select(Statement.c.id).where(
        Statement.c.gateway == entry.gateway,
        sa.func.coalesce(entry.late_for, entry.day).between(Statement.c.first_day, Statement.c.last_day),
        Statement.c.id.not_in(sight.hidden),
    )
    listed = sa.exists().where(
        _LINE.payment_id == entry.payment_id, _LINE.type == LineType.REVERSAL, published(sight)
    )
    corrected = sa.exists().where(
        later.payment_id == entry.payment_id,
        (later.kind == entry.kind) | (later.kind == EntryKind.PAID_FROM_BANK),
        later.id > entry.id,
        later.id <= closing.last_entry_id if closing else sa.true(),
    )
    return (entry.kind == EntryKind.REVERSAL) & (entry.amount > 0) & ~corrected & covering.exists() & ~listed


def _unlisted_reversals(
    tx: Transaction,
    first_day: date,
    last_day: date,
    merchant: str | None,
    gateway: str | None,
    closing: ClosedPeriod | None,
) -> list[Difference]:
    entry, owner = LedgerEntry.c, {"merchant": merchant, "gateway": gateway}
    booked = tx.all(
        LedgerEntry,
        entry.day.between(first_day, last_day),
        *(entry[name] == value for name, value in owner.items() if value is not None),
        is_unlisted_reversal(closing),
        order_by=[entry.day, entry.id],
    )
    return [
        Difference(
            day=row.day,
            merchant=row.merchant,
            gateway=row.gateway,
            outcome=LineOutcome.MISSING_ON_STATEMENT,
            type=LineType.REVERSAL,
            payment_id=row.payment_id,
            currency=row.currency,
            our_amount=-row.amount,
            detail="It is reversed here, and no statement has the reversal.",
        )
        for row in booked
    ]


def statement_sums(
    tx: Transaction,
    first_day: date,
    last_day: date,
    merchant: str | None = None,
    gateway: str | None = None,
    closing: ClosedPeriod | None = None,
) -> list[StatementSum]:
    """For each account and currency. A line that several statements hold counts once."""

    def sum_of(line_type: LineType) -> sa.ColumnElement[Any]:
        return sa.func.sum(sa.case((_LINE.type == line_type, _LINE.amount), else_=0))

    sight = sight_at(closing, merchant)
    owner = (_LINE.merchant, _LINE.gateway, _LINE.currency)
    figures = (sa.func.count(), sum_of(LineType.CHARGE), -sum_of(LineType.REVERSAL), sa.func.sum(_LINE.fee))
    query = (
        sa.select(*owner, *(sa.cast(figure, sa.BigInteger) for figure in figures))
        .where(published(sight), _LINE.row.is_not(None), _LINE.counted, ~_LINE.replaced | unexplained(sight))
        .where(*_within(first_day, last_day, merchant, gateway))
        .group_by(*owner)
        .order_by(*owner)
    )
    return [StatementSum(*row) for row in tx.execute(query)]


def _within(first_day: date, last_day: date, merchant: str | None, gateway: str | None) -> list[Condition]:
    owner = {"merchant": merchant, "gateway": gateway}
    named = [_LINE[name] == value for name, value in owner.items() if value is not None]
    return [_LINE.day.between(first_day, last_day), *named]


def sight_at(closing: ClosedPeriod | None, merchant: str | None = None) -> Visibility:
    if closing is None:
        return Visibility(NOW.hidden, of_one_merchant=merchant is not None)
    there_then = sa.select(OpenAtClose.c.object_id).where(
        OpenAtClose.c.last_day == closing.last_day, OpenAtClose.c.state == "statement"
    )
    hidden = sa.select(Statement.c.id).where(Statement.c.id.not_in(there_then)).correlate(None)
    return Visibility(hidden, closing.last_day, merchant is not None)


def _still_billed(closing: ClosedPeriod | None) -> Condition:
    """A payment that no statement has is no difference once a person has decided that it was not billed."""
    entry = LedgerEntry.c
    charges = [entry.payment_id == _LINE.payment_id, entry.kind == EntryKind.CHARGE]
    if closing:
        charges.append(entry.id <= closing.last_entry_id)
    return sa.select(sa.func.sum(entry.amount)).where(*charges).scalar_subquery() > 0
