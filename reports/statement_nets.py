"""What each statement says is due. A line that several statements have is due on the one that ends first."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.ledger.accounts import Receivable
from billing.ledger.days import ONE_DAY
from billing.ledger.tables import OWED, EntryKind, LedgerTotal
from billing.store.transaction import Condition, Transaction
from reconciler.statements.tables import (
    COUNTS,
    DIFFERS,
    LineOutcome,
    LineType,
    Statement,
    StatementLine,
    published,
    read_again,
    unexplained,
)

_LINE = StatementLine.c
_STATED = (EntryKind.CHARGE, EntryKind.REVERSAL, EntryKind.PAID_FROM_BANK, EntryKind.FEE)


class TiedStatement(BaseModel):
    id: str
    filename: str
    first_day: date
    last_day: date
    due_from: date = Field(description="Its first day, or the day after an earlier statement that it repeats")
    fees: int = Field(description="Ours for its days, where it gives none")
    net: int = Field(description="Without the lines that are due on another statement")
    our_net: int = Field(description="What our books have for its days")
    states_fees: bool
    has_differences: bool
    replaces: list[str] = Field(description="The statements that it gives again, and stands for")


def statement_nets(tx: Transaction, merchant: str | None) -> Iterator[tuple[Receivable, TiedStatement]]:
    """In order of their last days."""
    own = [Statement.c.merchant == merchant] if merchant else []
    order = [Statement.c.last_day, Statement.c.first_day, Statement.c.id]
    by_gateway: defaultdict[str, list[Statement]] = defaultdict(list)
    for row in tx.all(Statement, COUNTS, Statement.c.lines > 0, *own, order_by=order):
        by_gateway[row.gateway].append(row)
    for gateway, files in by_gateway.items():
        replaced = {row.id: [other.id for other in files if _replaces(row, other)] for row in files}
        gone = {id_ for ids in replaced.values() for id_ in ids}
        files = [row for row in files if row.id not in gone]
        books, (elsewhere, repeating) = _books(tx, gateway), _due_elsewhere(tx, files)
        for place, row in enumerate(files):
            first, last = _days(row)
            if place and row.id in repeating:
                first = max(first, _days(files[place - 1])[1] + ONE_DAY)
            differing = sum(row.summary.values()) - row.summary["matched"] - row.already_counted
            for total in row.totals:
                currency, states_fees = total["currency"], "fee" in row.columns
                ours: Counter[EntryKind] = Counter()
                for day, kind, amount in books[currency]:
                    if first <= day <= last:
                        ours[kind] += amount
                less = elsewhere[row.id, currency]
                fees = total["fees"] - less["fees"] if states_fees else ours[EntryKind.FEE]
                figures = {
                    "due_from": min(first, last),
                    "fees": fees,
                    "net": total["gross"] - total["reversed"] - less["amount"] - fees,
                    "our_net": sum(OWED[kind] * amount for kind, amount in ours.items()),
                    "states_fees": states_fees,
                    "has_differences": differing > 0,
                    "replaces": replaced[row.id],
                }
                account = Receivable(row.merchant, gateway, currency)
                yield account, TiedStatement.model_validate(vars(row) | figures)


def _days(statement: Statement) -> tuple[date, date]:
    return statement.first_day or date.min, statement.last_day or date.min


def _replaces(one: Statement, other: Statement) -> bool:
    """Where a file is sent again, the one that has the most is what the gateway pays by."""
    if one.last_day != other.last_day or _days(one) > _days(other):
        return False
    if one.checksum.startswith(read_again(other)):
        return True
    repeated = max(one.already_counted, other.already_counted)
    return repeated * 2 > other.lines and (one.lines, one.id) > (other.lines, other.id)


def _books(tx: Transaction, gateway: str) -> defaultdict[str, list[tuple[date, EntryKind, int]]]:
    keys = LedgerTotal.c["currency", "day", "kind"]
    query = sa.select(*keys, sa.func.sum(LedgerTotal.c.amount)).group_by(*keys)
    found = defaultdict(list)
    for currency, day, kind, amount in tx.execute(
        query.where(LedgerTotal.c.gateway == gateway, LedgerTotal.c.kind.in_(_STATED))
    ):
        found[currency].append((day, kind, int(amount)))
    return found


def _due_elsewhere(
    tx: Transaction, files: Sequence[Statement]
) -> tuple[defaultdict[tuple[str, str], Counter[str]], set[str]]:
    """The `amount` and `fees` to leave out of each statement and currency, and those that repeat another."""
    less: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    repeating, by_id = set(), {row.id: row for row in files}
    with_repeats = _LINE.statement_id.in_([row.id for row in files if row.already_counted])
    for id_, currency, day, sums in _sums(
        tx, with_repeats, _LINE.outcome == LineOutcome.DUPLICATE, ~_LINE.counted
    ):
        first, *later = [row for row in files if row.id == id_ or _days(row)[0] <= day <= _days(row)[1]]
        if later:
            # Whichever was imported second has the repeats, and the order of imports must not matter.
            loser = by_id[id_] if first.id != id_ else min(later, key=lambda row: (row.created_at, row.id))
            less[loser.id, currency].update(sums)
            repeating.add(loser.id)
    corrected = DIFFERS, _LINE.gateway == files[0].gateway, _LINE.replaced, ~unexplained()
    for id_, currency, _, sums in _sums(tx, *corrected):
        less[id_, currency].update(sums)
    return less, repeating


def _sums(tx: Transaction, *where: Condition | sa.TextClause) -> list[tuple[str, str, date, dict[str, int]]]:
    keys = _LINE["statement_id", "currency", "day"]
    moved = sa.case((_LINE.type == LineType.FAILED, 0), else_=_LINE.amount)
    query = sa.select(*keys, sa.func.sum(moved), sa.func.sum(_LINE.fee)).where(published(), *where)
    return [
        (id_, currency, day, {"amount": int(amount or 0), "fees": int(fees or 0)})
        for id_, currency, day, amount, fees in tx.execute(query.group_by(*keys))
    ]
