"""The gateways' statements beside our books. A closed month keeps those that were in at its close."""

from collections import defaultdict
from datetime import date
from typing import Any

import sqlalchemy as sa

from billing.ledger.accounts import Receivable
from billing.ledger.posting import closing_of
from billing.ledger.tables import EntryKind, LedgerEntry, LedgerTotal
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.statements.tables import COUNTS, LineOutcome, Statement, StatementLine, published
from reports.roll_forward import RollForward, owed_by
from reports.rows import ReportTable, table_of_records
from reports.scope import Scope
from reports.statement_differences import differences, statement_sums
from reports.sums import AMOUNTS

DIFFERENCE = "Difference"
_HEADER = (
    *("day", "outcome", "type", "currency", "amount", "our_amount", "fee", "our_fee", "detail"),
    *("merchant", "gateway", "payment_id", "reference", "msisdn", "filename", "row"),
)


def statement_differences(runtime: Runtime, tx: Transaction, scope: Scope) -> ReportTable:
    records = (
        vars(item) | ({"outcome": "fee_differs"} if item.outcome == LineOutcome.MATCHED else {})
        for item in differences(tx, *_arguments(tx, scope))
    )
    return table_of_records(_HEADER, records, runtime.settings.timezone)


def statements_and_books(tx: Transaction, scope: Scope, books: list[RollForward]) -> list[dict[str, Any]]:
    """Three rows for each account and currency that has a statement: theirs, ours and the difference."""
    booked = {(row.merchant, row.gateway, row.currency): row for row in books}
    rows: list[dict[str, Any]] = []
    for stated in statement_sums(tx, *_arguments(tx, scope)):
        own = booked.get((stated.merchant, stated.gateway, stated.currency))
        theirs = {name: getattr(stated, name) for name in AMOUNTS}
        ours = {name: getattr(own, name) if own else 0 for name in AMOUNTS}
        ours["reversed"] -= own.paid_from_bank if own else 0  # the gateway knows nothing of those
        gap = {name: None if amount is None else amount - ours[name] for name, amount in theirs.items()}
        about = {"account": f"{stated.merchant} / {stated.gateway}", "currency": stated.currency}
        sources = {"Statements": theirs, "Our books": ours, DIFFERENCE: gap}
        rows += [about | {"source": source} | figures for source, figures in sources.items()]
    return rows


def _arguments(tx: Transaction, scope: Scope) -> tuple[Any, ...]:
    return scope.first_day, scope.last_day, scope.merchant, scope.gateway, closing_of(tx, scope.last_day)


def lacking_statements(tx: Transaction, scope: Scope) -> list[Receivable]:
    """The accounts with charges or reversals that no statement has, on days that none covers."""
    overlapping = Statement.c.first_day <= scope.last_day, Statement.c.last_day >= scope.first_day
    spans = tx.execute(
        sa.select(*Statement.c["gateway", "first_day", "last_day"]).where(COUNTS, *overlapping)
    ).all()
    keys = LedgerTotal.c["merchant", "gateway", "currency", "day"]
    sold = LedgerTotal.c.kind.in_([EntryKind.CHARGE, EntryKind.REVERSAL, EntryKind.PAID_FROM_BANK])
    query = sa.select(*keys, sa.func.sum(owed_by(LedgerTotal))).where(*scope.days(LedgerTotal), sold)
    uncovered: defaultdict[Receivable, dict[date, int]] = defaultdict(dict)
    for merchant, gateway, currency, day, amount in tx.execute(query.group_by(*keys)):
        if not any(name == gateway and first <= day <= last for name, first, last in spans):
            uncovered[Receivable(merchant, gateway, currency)][day] = amount
    return [
        account
        for account, days in uncovered.items()
        if sum(days.values()) and _has_unlisted(tx, account, list(days))
    ]


def _has_unlisted(tx: Transaction, account: Receivable, days: list[date]) -> bool:
    """A gateway may date a payment a day from ours, and so on a statement of other days."""
    entry, later, line = LedgerEntry.c, LedgerEntry.table.alias().c, StatementLine.c
    is_reversal = entry.kind == EntryKind.REVERSAL
    listed = sa.exists().where(
        line.payment_id == entry.payment_id, line.type == entry.kind, line.row.is_not(None), published()
    )
    corrected = sa.exists().where(
        later.payment_id == entry.payment_id,
        (later.kind == entry.kind) | (is_reversal & (later.kind == EntryKind.PAID_FROM_BANK)),
        later.id > entry.id,
    )
    unlisted = sa.select(entry.id).where(
        entry.day.in_(days),
        *(entry[name] == value for name, value in account._asdict().items()),
        (entry.kind == EntryKind.CHARGE) | is_reversal,
        entry.amount > 0,
        ~listed,
        ~corrected,
    )
    return tx.execute(unlisted.limit(1)).first() is not None
