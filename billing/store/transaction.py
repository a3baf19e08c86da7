"""Reading and writing records, in batches, inside one database transaction."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from operator import attrgetter, is_not
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from billing.store.plain_sql import PlainTable, PostgresqlTable, record_of
from billing.store.rows import Row

R = TypeVar("R", bound=Row)
Condition = sa.ColumnElement[bool]
ResultRow = sa.Row[*tuple[Any, ...]]

_WORTH_THINNING = 16
_ROWS_A_FETCH = 2000


class Transaction:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self.driver: Any = connection.connection.driver_connection
        self.is_postgresql = connection.dialect.name == "postgresql"
        self.inserted: set[type[Row]] = set()
        """The kinds of row that it has added."""

    def execute(self, statement: sa.Executable, parameters: Any = None) -> sa.CursorResult[*tuple[Any, ...]]:
        return self.connection.execute(statement, parameters)

    def batches(self, statement: sa.Executable, parameters: Any = None) -> Iterator[Sequence[ResultRow]]:
        """For a result too large to hold. PostgreSQL hands it over in parts only within a transaction."""
        if self.is_postgresql and self.driver.info.transaction_status.name == "IDLE":
            self.driver.execute("BEGIN READ ONLY")  # ends when the connection is given back
        with self.execute(statement.execution_options(yield_per=_ROWS_A_FETCH), parameters) as result:
            yield from result.partitions()

    def stream(self, statement: sa.Executable, parameters: Any = None) -> Iterator[ResultRow]:
        for batch in self.batches(statement, parameters):
            yield from batch

    def records(self, model: type[R], statement: sa.Executable, parameters: Any = None) -> list[R]:
        result = self.execute(statement, parameters)
        names = list(result.keys())
        return [record_of(names, row) for row in result.all()]

    def all(
        self,
        model: type[R],
        *where: Condition,
        order_by: Sequence[Any] = (),
        limit: int | None = None,
        lock: bool = False,
        skip_locked: bool = False,
    ) -> list[R]:
        statement = sa.select(model.table).where(*where).order_by(*order_by).limit(limit)
        if lock or skip_locked:
            statement = statement.with_for_update(skip_locked=skip_locked, key_share=True)
        return self.records(model, statement)

    def first(self, model: type[R], *where: Condition, lock: bool = False) -> R | None:
        return next(iter(self.all(model, *where, limit=1, lock=lock)), None)

    def where_in(
        self,
        model: type[R],
        name: str,
        values: Collection[Any],
        lock: bool = False,
        lasting: tuple[str, Any] | None = None,
    ) -> list[R]:
        """The rows whose column `name` holds one of the values. Locks go in key order, against deadlock.

        `lasting` is a column and a value: rows that end there or earlier are left out.
        """
        if not values:
            return []
        plain = self._plain(model)
        return plain.records(self.driver.execute(*plain.where_in(name, values, lock, lasting)).fetchall())

    def get(self, model: type[R], key: Any, lock: bool = False) -> R | None:
        return next(iter(self.where_in(model, "id", [key], lock)), None)

    def in_batches(self, model: type[R], *where: Condition, size: int = 1000) -> Iterator[list[R]]:
        """Every matching row in order of `id`, without holding them all in memory."""
        batch = self.all(model, *where, order_by=[model.c.id], limit=size)
        while batch:
            yield batch
            after = model.c.id > vars(batch[-1])["id"]
            batch = self.all(model, *where, after, order_by=[model.c.id], limit=size)

    def count(self, model: type[Row], *where: Condition) -> int:
        return int(
            self.execute(sa.select(sa.func.count()).select_from(model.table).where(*where)).scalar_one()
        )

    def insert(
        self, model: type[R], records: Sequence[R], skip_existing: bool = False, fields: Sequence[str] = ()
    ) -> int:
        """Writes these `fields`, or else all that the first record has. Returns how many were new."""
        if not records:
            return 0
        names = tuple(fields or vars(records[0]))
        if len(records) >= _WORTH_THINNING:  # most columns of a new row are empty, and binding them costs
            names = tuple(
                name for name in names if any(map(is_not, map(attrgetter(name), records), repeat(None)))
            )
        self.inserted.add(model)
        return self._plain(model).insert(self.driver, records, names, skip_existing)

    def insert_if_new(self, model: type[R], record: R) -> bool:
        """False if a unique constraint already holds such a row. Waits for a rival that has not committed."""
        return self.insert(model, [record], skip_existing=True) == 1

    def save(self, model: type[R], records: Sequence[R], fields: Sequence[str]) -> None:
        """Writes these fields of each record back to the row with its `id`."""
        if records:
            self._plain(model).save(self.driver, records, tuple(fields))

    def update(self, model: type[Row], *where: Condition, **values: Any) -> int:
        return self.execute(sa.update(model.table).where(*where).values(**values)).rowcount

    def delete(self, model: type[Row], *where: Condition) -> int:
        return self.execute(sa.delete(model.table).where(*where)).rowcount

    def lock(self, name: str, shared: bool = False) -> None:
        """Holds a named lock until commit. On SQLite a writer already has the database to itself."""
        if self.is_postgresql:
            function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
            self.driver.execute(f"SELECT {function}({zlib.crc32(name.encode())})")

    def _plain(self, model: type[Row]) -> PlainTable:
        return _plain_table(model, self.connection.dialect)


@lru_cache(maxsize=256)
def _plain_table(model: type[Row], dialect: sa.Dialect) -> PlainTable:
    return (PostgresqlTable if dialect.name == "postgresql" else PlainTable)(model.table, dialect)


def dialect_insert(model: type[Row], is_postgresql: bool) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that can take an ON CONFLICT clause."""
    return postgresql.insert(model.table) if is_postgresql else sqlite.insert(model.table)
