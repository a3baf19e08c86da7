"""What each gateway account owed before these days, what moved, and what it owed after."""

from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.ledger.accounts import Receivable
from billing.ledger.tables import ADJUSTING, OWED, EntryKind, LedgerEntry, LedgerTotal
from billing.store.transaction import Transaction
from reports.scope import Scope
from reports.sums import AMOUNTS, sum_where

SIGNS = {"opening": "", "gross": "+", "reversed": "-", "fees": "-", "payouts": "-"}
_SELDOM = ("paid_from_bank", "adjustments")
SIGNS |= dict.fromkeys(_SELDOM, "+") | {"closing": "="}


class RollForward(BaseModel):
    merchant: str
    gateway: str
    currency: str
    opening: int
    gross: int
    reversed: int
    fees: int
    payouts: int
    paid_from_bank: int = Field(description="The part of `reversed` that the merchant paid itself")
    adjustments: int = Field(description="Opening balances, less fee differences and write-offs")
    closing: int = Field(
        description="opening + gross - reversed - fees - payouts + paid_from_bank + adjustments"
    )


def balances(rows: Sequence[RollForward]) -> list[str]:
    """The columns worth showing."""
    return [name for name in SIGNS if name not in _SELDOM or any(getattr(row, name) for row in rows)]


def owed_by(model: type[LedgerEntry | LedgerTotal]) -> sa.ColumnElement[int]:
    return model.c.amount * sa.case(*((model.c.kind == kind, sign) for kind, sign in OWED.items()), else_=0)


def roll_forward(tx: Transaction, scope: Scope) -> list[RollForward]:
    total = LedgerTotal.c
    keys = [total[name] for name in Receivable._fields]
    owed = owed_by(LedgerTotal)
    within = total.day >= scope.first_day
    sums = [
        sum_where(~within, owed).label("opening"),
        *(
            sum_where(within & (total.kind == kind), total.amount).label(name)
            for name, kind in (
                AMOUNTS | {"payouts": EntryKind.PAYOUT, "paid_from_bank": EntryKind.PAID_FROM_BANK}
            ).items()
        ),
        sum_where(within & total.kind.in_(ADJUSTING), owed).label("adjustments"),
        sa.func.sum(owed).label("closing"),
    ]
    statement = sa.select(*keys, *sums).where(total.day <= scope.last_day, *scope.owner(LedgerTotal))
    rows = tx.execute(statement.group_by(*keys).order_by(*keys)).mappings()
    return [RollForward.model_validate(row) for row in rows if any(row[name] for name in SIGNS)]
