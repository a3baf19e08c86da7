"""What each gateway account owed before these days, what moved, and what it owed after."""

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.ledger.accounts import Receivable
from billing.ledger.tables import EntryKind, LedgerTotal
from billing.store.transaction import Transaction
from reports.scope import Scope
from reports.sums import AMOUNTS, sum_where

BALANCES = ["opening", "gross", "reversed", "fees", "payouts", "closing"]


class RollForward(BaseModel):
    merchant: str
    gateway: str
    currency: str
    opening: int
    gross: int
    reversed: int
    fees: int
    payouts: int
    closing: int = Field(description="opening + gross - reversed - fees - payouts")


def roll_forward(tx: Transaction, scope: Scope) -> list[RollForward]:
    total = LedgerTotal.c
    keys = [total[name] for name in Receivable._fields]
    owed = sa.case((total.kind == EntryKind.CHARGE, total.amount), else_=-total.amount)
    within = total.day >= scope.first_day
    sums = [
        sum_where(~within, owed).label("opening"),
        *(
            sum_where(within & (total.kind == kind), total.amount).label(name)
            for name, kind in (AMOUNTS | {"payouts": EntryKind.PAYOUT}).items()
        ),
        sa.func.sum(owed).label("closing"),
    ]
    statement = sa.select(*keys, *sums).where(total.day <= scope.last_day, *scope.owner(LedgerTotal))
    rows = tx.execute(statement.group_by(*keys).order_by(*keys)).mappings()
    return [RollForward.model_validate(row) for row in rows if any(row[name] for name in BALANCES)]
