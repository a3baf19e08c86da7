"""Taking a phone number out of the free text of any table."""

import json
from functools import reduce
from typing import Any

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.store.database import Database
from billing.webhooks.tables import Event
from service.privacy.clearing import as_event_data
from service.privacy.mentions import SEPARATORS, Mentions

_BATCH_ROWS = 200
# Hashes and sums can hold the same digits by chance, and would break if changed.
_NOT_FREE_TEXT = ("digest", "fingerprint", "checksum", "lease_token", "amounts", "totals", "summary")
_ESCAPED_SPACE = r"\u00a0"  # as a JSON column stores it


def sweep(database: Database, table: sa.Table, mentions: Mentions) -> int:
    """Searches with no writer held up, and returns the number of rows changed."""
    columns = [column for column in table.columns if _is_free_text(column)]
    if not columns:
        return 0
    key = sa.tuple_(*table.primary_key)
    rows = sa.select(*table.primary_key, *columns)
    with database.snapshot() as tx:
        candidates = rows.where(sa.or_(*(_may_hold(column, mentions) for column in columns)))
        found = [
            row[: len(table.primary_key)] for row in tx.stream(candidates) if _changes(row, columns, mentions)
        ]
    for keys in in_chunks(found, _BATCH_ROWS):
        with database.write() as tx:
            batch = rows.where(key.in_(keys)).order_by(*table.primary_key)
            for row in tx.execute(batch.with_for_update(key_share=True)).all():
                if changes := _changes(row, columns, mentions):
                    tx.execute(table.update().where(key == row[: len(table.primary_key)]).values(changes))
    return len(found)


def _is_free_text(column: sa.Column[Any]) -> bool:
    kind = getattr(column.type, "impl_instance", column.type)
    return (
        isinstance(kind, sa.String | sa.JSON | sa.LargeBinary)
        and not (column.primary_key or column.foreign_keys)
        and column.name not in _NOT_FREE_TEXT
    )


def _may_hold(column: sa.Column[Any], mentions: Mentions) -> sa.ColumnElement[bool]:
    if isinstance(column.type, sa.LargeBinary):
        return sa.func.length(column) > 0
    text: sa.ColumnElement[str] = sa.cast(column, sa.Text)
    compact = reduce(lambda inner, gap: sa.func.replace(inner, gap, ""), (*SEPARATORS, _ESCAPED_SPACE), text)
    return compact.contains(mentions.national_digits)


def _changes(row: sa.Row[Any], columns: list[sa.Column[Any]], mentions: Mentions) -> dict[str, Any]:
    changes = {}
    for column in columns:
        is_json_text = column is Event.c.data
        value = json.loads(row._mapping[column]) if is_json_text else row._mapping[column]
        if (erased := mentions.erased_from(value)) != value:
            changes[column.name] = as_event_data(erased) if is_json_text else erased
    return changes
