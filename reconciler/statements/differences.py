"""What the statements say about a range of days, for reports. Reads only."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa

from billing.payments.tables import CHARGED, Payment
from billing.store.transaction import Condition, Transaction
from reconciler.statements.tables import (
    IN_THE_SUMS,
    PUBLISHED,
    UNEXPLAINED,
    LineType,
    Outcome,
    Statement,
    StatementLine,
)

_LINE = StatementLine.c


@dataclass(frozen=True)
class Difference:
    day: date
    merchant: str
    gateway: str
    outcome: Outcome
    """`matched` where only the fee differs."""
    type: LineType
    payment_id: str | None
    reference: str | None
    msisdn: str | None
    currency: str
    amount: int | None
    our_amount: int | None
    fee: int | None
    our_fee: int | None
    detail: str
    statement_id: str
    row: int | None
    filename: str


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
    tx: Transaction, first_day: date, last_day: date, merchant: str | None = None, gateway: str | None = None
) -> Iterator[Difference]:
    """By day, each once, and without those that a later statement has explained."""
    names = [name for name in Difference.__dataclass_fields__ if name in _LINE]
    still_billed = sa.exists().where(Payment.c.id == _LINE.payment_id, Payment.c.status.in_(CHARGED))
    query = (
        sa.select(*(_LINE[name] for name in names), Statement.c.filename)
        .join_from(StatementLine.table, Statement.table)
        .where(sa.text("differs"), PUBLISHED, UNEXPLAINED, _LINE.row.is_not(None) | still_billed)
        .where(*_within(first_day, last_day, merchant, gateway))
        .order_by(_LINE.day, _LINE.id)
        .execution_options(yield_per=1000)
    )
    with tx.execute(query) as rows:
        for row in rows:
            yield Difference(*row)


def statement_sums(
    tx: Transaction, first_day: date, last_day: date, merchant: str | None = None, gateway: str | None = None
) -> list[StatementSum]:
    """For each account and currency. A line that several statements hold counts once."""

    def sum_of(line_type: LineType) -> sa.ColumnElement[Any]:
        return sa.func.sum(sa.case((_LINE.type == line_type, _LINE.amount), else_=0))

    owner = (_LINE.merchant, _LINE.gateway, _LINE.currency)
    figures = (sa.func.count(), sum_of(LineType.CHARGE), -sum_of(LineType.REVERSAL), sa.func.sum(_LINE.fee))
    query = (
        sa.select(*owner, *(sa.cast(figure, sa.BigInteger) for figure in figures))
        .where(IN_THE_SUMS, *_within(first_day, last_day, merchant, gateway))
        .group_by(*owner)
        .order_by(*owner)
    )
    return [StatementSum(*row) for row in tx.execute(query)]


def _within(first_day: date, last_day: date, merchant: str | None, gateway: str | None) -> list[Condition]:
    owner = {"merchant": merchant, "gateway": gateway}
    named = [_LINE[name] == value for name, value in owner.items() if value is not None]
    return [_LINE.day.between(first_day, last_day), *named]
