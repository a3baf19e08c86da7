"""Each account's saved way of reading its statements."""

from typing import Any

from billing.store.transaction import Transaction
from billing.tabular.columns import DateOrder, Hints
from reconciler.statements.tables import StatementMapping


def saved_hints(tx: Transaction, gateway: str) -> Hints:
    saved = tx.first(StatementMapping, StatementMapping.c.gateway == gateway)
    if saved is None:
        return Hints()
    order, more = DateOrder(saved.date_order) if saved.date_order else None, saved.more
    return Hints(
        saved.columns, order, more.get("encoding"), tuple(more.get("ignore", ())), more.get("meanings", {})
    )


def save_hints(tx: Transaction, gateway: str, hints: Hints) -> None:
    more = {"encoding": hints.encoding, "ignore": list(hints.ignore), "meanings": dict(hints.meanings)}
    values: dict[str, Any] = {"columns": dict(hints.columns), "date_order": hints.date_order, "more": more}
    if not tx.insert_if_new(StatementMapping, StatementMapping(gateway=gateway, **values)):
        tx.update(StatementMapping, StatementMapping.c.gateway == gateway, **values)
