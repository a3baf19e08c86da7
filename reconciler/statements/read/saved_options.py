"""Each account's saved way of reading its statements."""

from typing import Any

from billing.store.transaction import Transaction
from billing.tabular.columns import DateOrder, Hints
from reconciler.statements.tables import StatementMapping

_VERSIONS_KEPT = 12


def saved_hints(tx: Transaction, gateway: str) -> Hints:
    saved = tx.first(StatementMapping, StatementMapping.c.gateway == gateway)
    if saved is None:
        return Hints()
    order, more = DateOrder(saved.date_order) if saved.date_order else None, saved.more
    return Hints(
        saved.columns, order, more.get("encoding"), tuple(more.get("ignore", ())), more.get("meanings", {})
    )


def save_hints(tx: Transaction, gateway: str, hints: Hints, statement_id: str | None) -> None:
    """What it replaces is kept, for if the statement is undone."""
    more = {"encoding": hints.encoding, "ignore": list(hints.ignore), "meanings": dict(hints.meanings)}
    new = {
        "columns": dict(hints.columns),
        "date_order": hints.date_order,
        "more": more | {"saved_with": statement_id},
    }
    _store(tx, gateway, [*_versions(tx, gateway)[-_VERSIONS_KEPT:], new])


def forget_hints(tx: Transaction, gateway: str, statement_id: str) -> None:
    """Takes back what was saved with this statement."""
    versions = _versions(tx, gateway)
    others = [one for one in versions if one["more"].get("saved_with") != statement_id]
    if others != versions:
        _store(tx, gateway, others)


def _versions(tx: Transaction, gateway: str) -> list[dict[str, Any]]:
    """Oldest first."""
    saved = tx.first(StatementMapping, StatementMapping.c.gateway == gateway, lock=True)
    if saved is None:
        return []
    more = dict(saved.more)
    return [
        *more.pop("earlier", []),
        {"columns": saved.columns, "date_order": saved.date_order, "more": more},
    ]


def _store(tx: Transaction, gateway: str, versions: list[dict[str, Any]]) -> None:
    if not versions:
        tx.delete(StatementMapping, StatementMapping.c.gateway == gateway)
        return
    *earlier, latest = versions
    values = latest | {"more": latest["more"] | {"earlier": earlier}}
    if not tx.insert_if_new(StatementMapping, StatementMapping(gateway=gateway, **values)):
        tx.update(StatementMapping, StatementMapping.c.gateway == gateway, **values)
