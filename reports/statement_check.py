"""The gateways' statements beside our books. A closed month keeps those that were in at its close."""

from typing import Any

from billing.ledger.posting import closing_of
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.statements.tables import LineOutcome
from reports.roll_forward import RollForward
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
