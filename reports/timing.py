"""The rest of the difference between statements and books: what the two do not have in the same days."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa

from billing.ledger.posting import closing_of
from billing.ledger.tables import ClosedPeriod, EntryKind, LedgerEntry
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.statements.tables import LineType, StatementLine, Visibility, published, unexplained
from reports.rows import ReportTable, table_of_query
from reports.scope import Scope
from reports.statement_differences import is_unlisted_reversal, sight_at, statement_sums
from reports.sums import AMOUNTS

_LINE, _ENTRY = StatementLine.c, LedgerEntry.c


@dataclass(frozen=True)
class TimingGap:
    """The amounts are the statements' less ours, within the scope. The days are all that there are."""

    day: date
    gateway: str
    currency: str
    payment_id: str | None
    reference: str | None
    """Of a line that has no payment."""
    gross: int
    reversed: int
    fees: int
    stated_on: list[date]
    booked_on: list[date]


def timing_table(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    """Without the days outside the scope, which can change after a month is closed."""
    return table_of_query(tx, _gaps(tx, scope), runtime.settings.timezone)


def timing_gaps(tx: Transaction, scope: Scope, limit: int) -> list[TimingGap]:
    rows = tx.execute(_gaps(tx, scope).limit(limit)).mappings().all()
    ids = [row["payment_id"] for row in rows if row["payment_id"]]
    stated_on = _days(tx, StatementLine, ids, published(), _LINE.row.is_not(None))
    booked_on = _days(tx, LedgerEntry, ids)
    return [
        TimingGap(**row, stated_on=stated_on[row["payment_id"]], booked_on=booked_on[row["payment_id"]])
        for row in rows
    ]


def _gaps(tx: Transaction, scope: Scope) -> sa.Select[*tuple[Any, ...]]:
    """Leaves out what `differences` lists, and accounts with no statement. Reads every line of the scope."""
    closing = closing_of(tx, scope.last_day)
    stated = statement_sums(tx, scope.first_day, scope.last_day, scope.merchant, scope.gateway, closing)
    accounts = [(row.gateway, row.currency) for row in stated]
    with_fees = [(row.gateway, row.currency) for row in stated if row.fees is not None]
    both = sa.union_all(
        _theirs(scope, sight_at(closing, scope.merchant)), _ours(scope, closing, accounts, with_fees)
    ).subquery()
    keys = (both.c.gateway, both.c.currency, both.c.payment_id, both.c.reference)
    totals: dict[str, sa.ColumnElement[int]] = {name: sa.func.sum(both.c[name]) for name in AMOUNTS}
    totals["gross"] = _when(sa.func.max(both.c.charge_is_listed) == 0, totals["gross"])
    sums = [sa.cast(total, sa.BigInteger).label(name) for name, total in totals.items()]
    return (
        sa.select(sa.func.min(both.c.day).label("day"), *keys, *sums)
        .group_by(*keys)
        .having(sa.or_(*(total != 0 for total in sums)))
        .order_by(sa.func.min(both.c.day), *keys)
    )


def _theirs(scope: Scope, sight: Visibility) -> sa.Select[*tuple[Any, ...]]:
    """A differing line counts at our own figures, since the rest of it is listed as its difference."""
    is_stated, is_listed = _LINE.row.is_not(None), _LINE.differs & unexplained(sight)
    amount = sa.case((is_listed, sa.func.coalesce(_LINE.our_amount, 0)), else_=_LINE.amount)
    fee = sa.case((is_listed, sa.func.coalesce(_LINE.our_fee, 0)), else_=_LINE.fee)
    return sa.select(
        *(_LINE.gateway, _LINE.currency, _LINE.day, _LINE.payment_id),
        sa.case((_LINE.payment_id.is_(None), _LINE.reference)).label("reference"),
        _when(is_stated & (_LINE.type == LineType.CHARGE), amount).label("gross"),
        _when(is_stated & (_LINE.type == LineType.REVERSAL), -amount).label("reversed"),
        _when(is_stated & _LINE.fee.is_not(None), fee).label("fees"),
        _when(is_listed & (~is_stated | (_LINE.type == LineType.FAILED)), 1).label("charge_is_listed"),
    ).where(*scope.days(StatementLine), published(sight), _LINE.counted, ~_LINE.replaced | unexplained(sight))


def _ours(
    scope: Scope,
    closing: ClosedPeriod | None,
    accounts: list[tuple[str, str]],
    with_fees: list[tuple[str, str]],
) -> sa.Select[*tuple[Any, ...]]:
    account = sa.tuple_(_ENTRY.gateway, _ENTRY.currency)
    counts = {name: _ENTRY.kind == kind for name, kind in AMOUNTS.items()}
    counts["reversed"] &= ~is_unlisted_reversal(closing)
    is_from_bank = _ENTRY.kind == EntryKind.PAID_FROM_BANK
    counts["reversed"] |= is_from_bank
    counts["fees"] &= account.in_(with_fees)
    return sa.select(
        *(_ENTRY.gateway, _ENTRY.currency, _ENTRY.day, _ENTRY.payment_id, sa.null()),
        *(
            _when(condition, sa.case((is_from_bank, _ENTRY.amount), else_=-_ENTRY.amount))
            for condition in counts.values()
        ),
        sa.literal(0),
    ).where(*scope.days(LedgerEntry), account.in_(accounts), sa.or_(*counts.values()))


def _when(condition: sa.ColumnElement[bool], value: Any) -> sa.ColumnElement[int]:
    return sa.case((condition, value), else_=0)


def _days(
    tx: Transaction,
    model: type[StatementLine | LedgerEntry],
    payment_ids: list[str],
    *where: sa.ColumnElement[bool],
) -> defaultdict[str, list[date]]:
    found = sa.select(model.c.payment_id, model.c.day).where(model.c.payment_id.in_(payment_ids), *where)
    days: defaultdict[str, list[date]] = defaultdict(list)
    for payment_id, day in tx.execute(found.distinct().order_by(model.c.day)):
        days[payment_id].append(day)
    return days
