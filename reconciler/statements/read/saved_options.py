"""Each account's saved way of reading its statements."""

from collections.abc import Iterable

from billing.errors import InvalidInput
from billing.store.transaction import Transaction
from billing.tabular.columns import DateOrder, Hints
from billing.tabular.errors import shown
from reconciler.statements.tables import StatementMapping


def parse_columns(pairs: Iterable[str]) -> dict[str, str]:
    """From `amount=Sum inkl. mva` and the like."""
    columns = {}
    for pair in pairs:
        name, equals, heading = pair.partition("=")
        if not equals:
            raise InvalidInput("column", f"{shown(pair)} must look like NAME=HEADING")
        columns[name.strip().lower()] = heading.strip()
    return columns


def saved_hints(tx: Transaction, gateway: str) -> Hints:
    saved = tx.first(StatementMapping, StatementMapping.c.gateway == gateway)
    if saved is None:
        return Hints()
    return Hints(saved.columns, DateOrder(saved.date_order) if saved.date_order else None)


def save_hints(tx: Transaction, gateway: str, hints: Hints) -> None:
    values = {"columns": dict(hints.columns), "date_order": hints.date_order, "more": {}}
    if not tx.insert_if_new(StatementMapping, StatementMapping.new(gateway=gateway, **values)):
        tx.update(StatementMapping, StatementMapping.c.gateway == gateway, **values)
