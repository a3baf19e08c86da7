"""Sums of the ledger by kind, in SQL."""

import sqlalchemy as sa

from billing.ledger.tables import SALES, EntryKind, LedgerEntry, LedgerTotal

AMOUNTS = {"gross": EntryKind.CHARGE, "reversed": EntryKind.REVERSAL, "fees": EntryKind.FEE}
"""The kind of entry behind each figure."""


def sum_where(condition: sa.ColumnElement[bool], value: sa.ColumnElement[int]) -> sa.ColumnElement[int]:
    # PostgreSQL sums big integers to decimals.
    return sa.cast(sa.func.sum(sa.case((condition, value), else_=0)), sa.BigInteger)


def amount_sums(model: type[LedgerEntry | LedgerTotal]) -> list[sa.Label[int]]:
    return [sum_where(model.c.kind == kind, model.c.amount).label(name) for name, kind in AMOUNTS.items()]


def vat_sum(model: type[LedgerEntry | LedgerTotal]) -> sa.Label[int]:
    """What is due on sales, less what reversals and goodwill refunds took back."""
    signed = sa.case((model.c.kind == EntryKind.CHARGE, model.c.vat), else_=-model.c.vat)
    return sum_where(model.c.kind.in_(SALES), signed).label("vat")
