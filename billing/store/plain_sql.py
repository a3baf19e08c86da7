"""Whole-row statements as plain SQL, with their values converted a column at a time.

It serves `insert`, `save` and `having` alone. On SQLAlchemy Core, matching reports takes 40%, 22% and 15%
longer for each of them (docs/performance.md). Searches gain nothing from it, and use Core.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import sqlalchemy as sa

Converter = Callable[[Any], Any] | None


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
        self._readers = [kind.result_processor(dialect, None) for kind in types.values()]
        # Building a statement costs more than running it.
        self.insert, self.update = cache(self._insert), cache(self._update)

    def _insert(self, names: tuple[str, ...], skip_existing: bool, rows: int) -> str:
        marks = "), (".join([", ".join([self._mark] * len(names))] * rows)
        conflict = " ON CONFLICT DO NOTHING" if skip_existing else ""
        return f"INSERT INTO {self._table} ({self._listed(names)}) VALUES ({marks}){conflict}"

    def _update(self, names: tuple[str, ...]) -> str:
        """Its last parameter is the id."""
        changes = ", ".join(f"{self._quote(name)} = {self._mark}" for name in names)
        return f"UPDATE {self._table} SET {changes} WHERE id = {self._mark}"

    def having(
        self, name: str, values: Iterable[Any], lock: bool, lasting: tuple[str, Any] | None
    ) -> tuple[str, tuple[Any, ...]]:
        wanted, also, limit = tuple(_converted(self._writers[name], values)), "", ()
        if lasting:
            end = self._quote(lasting[0])
            also, limit = (
                f"({end} IS NULL OR {end} > {self._mark}) AND ",
                tuple(_converted(self._writers[lasting[0]], lasting[1:])),
            )
        where = f"{self._select} WHERE {also}{self._quote(name)}"
        in_order = f" ORDER BY {self._key}" if lock else ""
        if self._is_postgresql:
            return f"{where} = ANY(%s){in_order}{' FOR NO KEY UPDATE' if lock else ''}", (
                *limit,
                list(wanted),
            )
        return f"{where} IN ({','.join('?' * len(wanted))}){in_order}", limit + wanted

    def parameters(self, records: Sequence[Any], names: Sequence[str]) -> list[tuple[Any, ...]]:
        columns = [_converted(self._writers[name], map(attrgetter(name), records)) for name in names]
        return list(zip(*columns, strict=True))

    def records(self, rows: Sequence[Sequence[Any]]) -> list[Any]:
        """From the driver's own rows of every column."""
        if not rows:
            return []
        columns = map(_converted, self._readers, zip(*rows, strict=True))
        return [record_of(self._names, row) for row in zip(*columns, strict=True)]

    def _listed(self, names: Iterable[str]) -> str:
        return ", ".join(map(self._quote, names))


def record_of(names: Sequence[str], row: Iterable[Any]) -> Any:
    record = SimpleNamespace()
    vars(record).update(zip(names, row, strict=True))
    return record


def _converted(convert: Converter, values: Iterable[Any]) -> Iterable[Any]:
    return values if convert is None else [None if value is None else convert(value) for value in values]
