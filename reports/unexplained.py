"""What a gateway owed at a month's end, less what has become of that money since."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.ledger.accounts import Receivable
from billing.ledger.days import ONE_DAY
from billing.ledger.tables import EntryKind, LedgerEntry
from billing.store.transaction import Transaction
from reconciler.statements.tables import LineType, Statement, StatementLine, published
from reports.payout_ties import Tie
from reports.roll_forward import RollForward, owed_by, roll_forward
from reports.scope import Scope

_TURN_OF_THE_MONTH = timedelta(days=7)
_ENTRY, _LINE = LedgerEntry.c, StatementLine.c


class Unexplained(BaseModel):
    merchant: str
    gateway: str
    currency: str
    owed: int = Field(description="The closing balance")
    booked_late: int = Field(description="For these days, after they were closed")
    paid_later: int = Field(description="By payouts that are tied to statements of these days or earlier")
    adjusted_later: int = Field(description="By later adjustments that are tied to those statements")
    on_next_statement: int = Field(description="Booked before the turn of the month, and stated after it")
    unexplained: int = Field(
        description="owed + booked_late - paid_later - adjusted_later - on_next_statement"
    )


def unexplained_at(
    tx: Transaction, last_day: date, books: Sequence[RollForward], ties: Sequence[Tie]
) -> list[Unexplained]:
    owed = {Receivable(row.merchant, row.gateway, row.currency): row.closing for row in books}
    late = _sums(
        tx,
        sa.select().where(_ENTRY.late_for.is_not(None), _ENTRY.late_for <= last_day, _ENTRY.day > last_day),
        owed_by(LedgerEntry),
    )
    paid: Counter[Receivable] = Counter()
    adjusted: Counter[Receivable] = Counter()
    for tie in ties:
        if any(statement.due_from <= last_day for statement in tie.statements):
            paid[tie.account] += _paid_later(tx, tie, last_day)
            adjusted[tie.account] += sum(item.amount for item in tie.adjustments if item.day > last_day)
    turning = _across_the_turn(tx, last_day, ties)
    return [
        Unexplained(
            **account._asdict(),
            owed=owed.get(account, 0),
            booked_late=late[account],
            paid_later=paid[account],
            adjusted_later=adjusted[account],
            on_next_statement=turning[account],
            unexplained=owed.get(account, 0)
            + late[account]
            - paid[account]
            - adjusted[account]
            - turning[account],
        )
        for account in sorted(
            owed.keys() | {key for sums in (late, paid, adjusted, turning) for key in sums if sums[key]}
        )
    ]


def _sums(
    tx: Transaction, rows: sa.Select[*tuple[Any, ...]], value: sa.ColumnElement[int]
) -> Counter[Receivable]:
    keys = [_ENTRY[name] for name in Receivable._fields]
    found = tx.execute(rows.add_columns(*keys, sa.func.sum(value)).group_by(*keys))
    return Counter({Receivable(*row[:3]): int(row[3]) for row in found})


def _paid_later(tx: Transaction, tie: Tie, last_day: date) -> int:
    paid = sum(payout.amount for payout in tie.payouts if payout.day > last_day)
    if not paid and all(item.day <= last_day for item in tie.adjustments):
        return 0
    for statement in tie.statements:
        if statement.due_from > last_day:
            paid -= statement.net
        elif statement.last_day > last_day:
            after = roll_forward(tx, Scope(last_day + ONE_DAY, statement.last_day, tie.merchant, tie.gateway))
            paid -= sum(
                row.gross - row.reversed + row.paid_from_bank - row.fees
                for row in after
                if row.currency == tie.currency
            )
    return paid


def _across_the_turn(tx: Transaction, last_day: date, ties: Sequence[Tie]) -> Counter[Receivable]:
    """Negative for what is stated before the turn and booked after it."""
    booked_before = sa.func.coalesce(_ENTRY.late_for, _ENTRY.day) <= last_day
    is_fee = _ENTRY.kind == EntryKind.FEE
    of_the_line = sa.or_(
        (_LINE.type == LineType.CHARGE)
        & ((_ENTRY.kind == EntryKind.CHARGE) | (is_fee & (_ENTRY.amount > 0))),
        (_LINE.type == LineType.REVERSAL)
        & ((_ENTRY.kind == EntryKind.REVERSAL) | (is_fee & (_ENTRY.amount < 0))),
    )
    # A statement that runs across the turn is divided by our own days instead.
    only_repeating = [
        item.id for tie in ties for item in tie.statements if item.first_day <= last_day < item.due_from
    ]
    divided = sa.select(Statement.c.id).where(
        Statement.c.first_day <= last_day,
        Statement.c.last_day > last_day,
        Statement.c.id.not_in(only_repeating),
    )
    lines = (
        sa.select()
        .select_from(StatementLine.table.join(LedgerEntry.table, _ENTRY.payment_id == _LINE.payment_id))
        .where(_LINE.day.between(last_day - _TURN_OF_THE_MONTH, last_day + _TURN_OF_THE_MONTH))
        .where(
            published(), _LINE.counted, _LINE.row.is_not(None), _LINE.our_amount.is_not(None), ~_LINE.replaced
        )
        .where(of_the_line, _LINE.statement_id.not_in(divided))
    )
    side = sa.case((booked_before, 1), else_=0) - sa.case((_LINE.day <= last_day, 1), else_=0)
    return _sums(tx, lines, side * owed_by(LedgerEntry))
