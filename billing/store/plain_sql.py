"""Whole-row statements as plain SQL, with their values converted a column at a time.

It serves `insert`, `save` and `having` alone. On SQLAlchemy Core, matching reports is slower
(docs/performance.md). Searches gain nothing from it, and use Core.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import cache, lru_cache
from itertools import chain, repeat
from operator import attrgetter, is_
from types import SimpleNamespace
from typing import Any

import sqlalchemy as sa
from pydantic_core import to_json

from billing.chunks import in_chunks

Converter = Callable[[Any], Any] | None
Names = tuple[str, ...]

_ROWS_AN_INSERT = 16
_WORTH_SHARING = 256
_ROWS_A_DOCUMENT = 2000


class PlainTable:
    def __init__(self, table: sa.Table, dialect: sa.Dialect) -> None:
        self._is_postgresql = dialect.name == "postgresql"
        self._mark = "%s" if self._is_postgresql else "?"
        self._quote = dialect.identifier_preparer.quote
        self._table = self._quote(table.name)
        self._names = table.c.keys()
        self._select = f"SELECT {self._listed(self._names)} FROM {self._table}"
        self._key = self._listed(table.primary_key.columns.keys())
        types = {column.name: column.type.dialect_impl(dialect) for column in table.c}
        self._writers: dict[str, Converter] = {n: kind.bind_processor(dialect) for n, kind in types.items()}
        if not self._is_postgresql:  # the same text as SQLAlchemy writes, in a third of the time
            self._writers |= {n: date.isoformat for n, kind in types.items() if isinstance(kind, sa.Date)}
        self._readers = [kind.result_processor(dialect, None) for kind in types.values()]
        # Building a statement costs more than running it.
        self._insert_sql, self._update_sql = lru_cache(self._write_insert), cache(self._write_update)

    def insert(self, driver: Any, records: Sequence[Any], names: Names, skip_existing: bool) -> int:
        """Many rows a statement: SQLite's driver lets other threads in after each, with the lock held."""
        shared = _shared(records, names[1:]) if len(records) >= _WORTH_SHARING else ()
        own = tuple(name for name in names if name not in shared)
        once = tuple(*_rows(self._writers, records[:1], shared))
        statements = (
            (self._insert_sql(shared, own, skip_existing, len(chunk)), tuple(chain(once, *chunk)))
            for chunk in in_chunks(_rows(self._writers, records, own), _ROWS_AN_INSERT)
        )
        return sum(driver.execute(*statement).rowcount for statement in statements)

    def save(self, driver: Any, records: Sequence[Any], names: Names) -> None:
        rows = _rows(self._writers, records, (*names, "id"))
        if len(rows) == 1:
            driver.execute(self._update_sql(names), rows[0])
        else:
            driver.executemany(self._update_sql(names), rows)

    def _write_insert(self, shared: Names, own: Names, skip_existing: bool, rows: int) -> str:
        source = f"VALUES ({'), ('.join([', '.join('?' * len(own))] * rows)})"
        if shared:  # without a WHERE, ON CONFLICT would be read as part of a join
            source = f"SELECT {'?, ' * len(shared)}* FROM ({source}) WHERE true"
        # An error undoes the whole transaction. OR FAIL spares SQLite copying pages to undo one statement.
        return f"INSERT OR FAIL {self._into(source, shared + own, skip_existing)}"

    def _into(self, source: str, names: Names, skip_existing: bool) -> str:
        conflict = " ON CONFLICT DO NOTHING" if skip_existing else ""
        return f"INTO {self._table} ({self._listed(names)}) {source}{conflict}"

    def _write_update(self, names: Names) -> str:
        """Its last parameter is the id."""
        changes = ", ".join(f"{self._quote(name)} = {self._mark}" for name in names)
        return f"UPDATE {self._table} SET {changes} WHERE id = {self._mark}"

    def where_in(
        self, name: str, values: Iterable[Any], lock: bool, lasting: tuple[str, Any] | None
    ) -> tuple[str, tuple[Any, ...]]:
        also, limit = "", ()
        if lasting:
            end = self._quote(lasting[0])
            also, limit = (
                f"({end} IS NULL OR {end} > {self._mark}) AND ",
                tuple(_converted(self._writers[lasting[0]], lasting[1:])),
            )
        among, wanted = self._among(name, values)
        locking = f" ORDER BY {self._key}{' FOR NO KEY UPDATE' * self._is_postgresql}" if lock else ""
        return f"{self._select} WHERE {also}{among}{locking}", limit + wanted

    def _among(self, name: str, values: Iterable[Any]) -> tuple[str, tuple[Any, ...]]:
        wanted = tuple(_converted(self._writers[name], values))
        return f"{self._quote(name)} IN ({','.join('?' * len(wanted))})", wanted

    def records(self, rows: Sequence[Sequence[Any]]) -> list[Any]:
        """From the driver's own rows of every column."""
        if not rows:
            return []
        columns = map(_converted, self._readers, zip(*rows, strict=True))
        return [record_of(self._names, row) for row in zip(*columns, strict=True)]

    def _listed(self, names: Iterable[str]) -> str:
        return ", ".join(map(self._quote, names))


class PostgresqlTable(PlainTable):
    """Sends a batch as one JSON document. The driver takes longer over each value than the server does."""

    def __init__(self, table: sa.Table, dialect: sa.Dialect) -> None:
        super().__init__(table, dialect)
        self._types = {column.name: column.type.compile(dialect) for column in table.c}
        self._to_json = {name: _AS_JSON.get(kind, self._writers[name]) for name, kind in self._types.items()}
        self._fields = cache(self._write_fields)

    def insert(self, driver: Any, records: Sequence[Any], names: Names, skip_existing: bool) -> int:
        source = f"SELECT {', '.join(self._fields(names))} FROM jsonb_array_elements(%s::jsonb) AS given"
        sql = f"INSERT {self._into(source, names, skip_existing)}"
        return sum(
            driver.execute(sql, [self._document(chunk, names)]).rowcount
            for chunk in in_chunks(records, _ROWS_A_DOCUMENT)
        )

    def save(self, driver: Any, records: Sequence[Any], names: Names) -> None:
        if len(records) == 1:
            return super().save(driver, records, names)
        *values, given_id = self._fields((*names, "id"))
        for chunk in in_chunks(list({row.id: row for row in records}.values()), _ROWS_A_DOCUMENT):
            # The list of ids, and a new plan each time, keep the server from scanning a table that has grown.
            among, ids = self._among("id", [row.id for row in chunk])
            sql = (
                f"UPDATE {self._table} SET ({self._listed(names)}) = ROW({', '.join(values)}) "
                f"FROM jsonb_array_elements(%s::jsonb) AS given WHERE id = {given_id} AND {among}"
            )
            driver.execute(sql, (self._document(chunk, (*names, "id")), *ids), prepare=False)
        return None

    def _among(self, name: str, values: Iterable[Any]) -> tuple[str, tuple[Any, ...]]:
        each = f"SELECT jsonb_array_elements_text(%s::jsonb)::{self._types[name]}"
        wanted = to_json(list(_converted(self._to_json[name], values))).decode()
        return f"{self._quote(name)} = ANY(ARRAY({each}))", (wanted,)

    def _write_fields(self, names: Names) -> list[str]:
        return [f"(given ->> {place})::{self._types[name]}" for place, name in enumerate(names)]

    def _document(self, records: Sequence[Any], names: Names) -> str:
        return to_json(_rows(self._to_json, records, names)).decode()


_AS_JSON: dict[str, Converter] = {"JSON": json.dumps, "BYTEA": lambda value: f"\\x{value.hex()}"}


def _rows(writers: Mapping[str, Converter], records: Sequence[Any], names: Names) -> list[tuple[Any, ...]]:
    columns = [_converted(writers[name], map(attrgetter(name), records)) for name in names]
    return list(zip(*columns, strict=True))


def _shared(records: Sequence[Any], names: Names) -> Names:
    """Where all hold the very same object, it is converted once, and bound once a statement."""
    return tuple(
        name
        for name in names
        if all(map(is_, map(attrgetter(name), records), repeat(getattr(records[0], name))))
    )


def record_of(names: Sequence[str], row: Iterable[Any]) -> Any:
    record = SimpleNamespace()
    vars(record).update(zip(names, row, strict=True))
    return record


def _converted(convert: Converter, values: Iterable[Any]) -> Iterable[Any]:
    return values if convert is None else [None if value is None else convert(value) for value in values]
