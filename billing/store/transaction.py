"""Reading and writing rows, in batches, inside one database transaction."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from billing.chunks import in_chunks
from billing.sentences import to_json
from billing.store.batches import Insert, Layout, Names, pack
from billing.store.batches import is_in as is_in
from billing.store.rows import Row, said_column

R = TypeVar("R", bound=Row)
Condition = sa.ColumnElement[bool]
ResultRow = sa.Row[*tuple[Any, ...]]

_ROWS_A_FETCH = 2000
_PLAIN_TEXT = {str, type(None)}


class Transaction:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self.driver: Any = connection.connection.driver_connection
        self.is_postgresql = connection.dialect.name == "postgresql"
        self.inserted: set[type[Row]] = set()
        """The kinds of row that it has added."""
        self.before_commit: dict[str, Callable[[Transaction], object]] = {}
        """Writes to rows that many wait for, each named so that it is done once. They come last."""
        self.afterwards: dict[str, Callable[[], object]] = {}
        """Work for once it has committed, each named so that it is done once. It may never be."""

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

    def rows(self, model: type[R], statement: sa.Executable, parameters: Any = None) -> list[R]:
        """The statement is made from `model.select`."""
        return model.loaded(self.execute(statement, parameters).all())

    def all(
        self,
        model: type[R],
        *where: Condition,
        order_by: Sequence[Any] = (),
        limit: int | None = None,
        lock: bool = False,
        skip_locked: bool = False,
    ) -> list[R]:
        statement = model.select.where(*where).order_by(*order_by).limit(limit)
        if lock or skip_locked:
            statement = statement.with_for_update(skip_locked=skip_locked, key_share=True)
        return self.rows(model, statement)

    def first(self, model: type[R], *where: Condition, lock: bool = False) -> R | None:
        return next(iter(self.all(model, *where, limit=1, lock=lock)), None)

    def where_in(self, model: type[R], name: str, values: Collection[Any], lock: bool = False) -> list[R]:
        """The rows whose column `name` holds one of the values. Locks go in key order, against deadlock."""
        if not values:
            return []
        return self.rows(model, _where_in(model, name, lock, self.is_postgresql), {"wanted": list(values)})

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

    def insert(self, model: type[R], rows: Sequence[R], skip_existing: bool = False) -> int:
        """Returns how many were new."""
        if not rows:
            return 0
        self.inserted.add(model)
        new = 0
        for layout, parameters in self._packed(model, rows, model.written, is_update=False):
            statement = _insert(model, layout, skip_existing, self.is_postgresql)
            new += self.execute(statement, parameters).rowcount
        # Otherwise some row is not what the database has, and `save` must refuse it.
        if new == len(rows) and len(model.written) + len(model.__sentences__) == len(model.c):
            for row in rows:
                row.mark_stored()
        return new

    def insert_if_new(self, model: type[R], row: R) -> bool:
        """False if a unique constraint already holds such a row. Waits for a rival that has not committed."""
        return self.insert(model, [row], skip_existing=True) == 1

    def save(self, rows: Iterable[Row]) -> None:
        """Writes whatever has changed in these rows of one table, which has the key `id`."""
        alike: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
        for row in {id(row): row for row in rows}.values():
            if names := row.changed_fields():
                alike[names].append(row)
        for names, changed in alike.items():
            model = type(changed[0])
            for layout, parameters in self._packed(model, changed, (*names, "id"), is_update=True):
                self.execute(_update(model, layout), parameters)
            for row in changed:
                row.mark_stored()

    def _packed(
        self, model: type[Row], rows: Sequence[Row], fields: Names, is_update: bool
    ) -> Iterator[tuple[Layout | None, Any]]:
        """Each statement's parameters: a document with its layout, or else a set for each row."""
        for values in in_chunks(list(map(vars, rows)), _ROWS_A_FETCH):
            names, chunk = _with_sentences(model, fields, values, is_update)
            # Core takes a parameter with a column's name for a value to set.
            keys = (*names[:-1], "row_id") if is_update else names
            if len(chunk) > 1 and (
                packed := pack(model.table, names, chunk, self.connection.dialect, is_update)
            ):
                yield packed
            else:
                yield None, [dict(zip(keys, map(row.__getitem__, names), strict=True)) for row in chunk]

    def update(self, model: type[Row], *where: Condition, **values: Any) -> int:
        values |= _said(values, [name for name in model.__sentences__ if name in values])
        return self.execute(sa.update(model.table).where(*where).values(**values)).rowcount

    def add_to_totals(self, model: type[Row], additions: list[dict[str, Any]]) -> None:
        """Each is added to the row with its primary key, or makes it. All other columns must be sums."""
        self.execute(_adding_insert(model, self.is_postgresql), additions)

    def delete(self, model: type[Row], *where: Condition) -> int:
        return self.execute(sa.delete(model.table).where(*where)).rowcount

    def lock(self, *names: str, shared: bool = False) -> None:
        """Holds named locks until commit. On SQLite a writer already has the database to itself."""
        if self.is_postgresql:
            function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
            keys = ", ".join(map(str, sorted(zlib.crc32(name.encode()) for name in names)))
            each = f"(key) FROM unnest(ARRAY[{keys}]::bigint[]) key" if names[1:] else f"({keys})"
            self.driver.execute(f"SELECT {function}{each}")


def _with_sentences(
    model: type[Row], names: Names, rows: Sequence[dict[str, Any]], is_update: bool
) -> tuple[Names, Sequence[dict[str, Any]]]:
    """A changed text always takes its code along. New rows of plain text are written as they are."""
    spoken = [
        name
        for name in model.__sentences__
        if name in names and (is_update or not _PLAIN_TEXT.issuperset(map(type, map(itemgetter(name), rows))))
    ]
    if not spoken:
        return names, rows
    return (*map(said_column, spoken), *names), [row | _said(row, spoken) for row in rows]


def _said(values: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {said_column(name): to_json(values[name]) for name in names}


# Building a statement costs more than running it.
@cache
def _where_in(model: type[Row], name: str, lock: bool, is_postgresql: bool) -> sa.Executable:
    found = model.select.where(is_in(model.c[name], is_postgresql))
    return found.order_by(*model.table.primary_key).with_for_update(key_share=True) if lock else found


@lru_cache(maxsize=1024)
def _insert(
    model: type[Row], layout: Layout | None, skip_existing: bool, is_postgresql: bool
) -> sa.Executable:
    insert = dialect_insert(model, is_postgresql)
    if layout:
        insert = layout.insert(insert)
    if skip_existing:
        insert = insert.on_conflict_do_nothing()
    return insert.inline().execution_options(preserve_rowcount=True)


@lru_cache(maxsize=1024)
def _update(model: type[Row], layout: Layout | None) -> sa.Executable:
    return layout.update() if layout else sa.update(model.table).where(model.c.id == sa.bindparam("row_id"))


@cache
def _adding_insert(model: type[Row], is_postgresql: bool) -> sa.Executable:
    insert, keys = dialect_insert(model, is_postgresql), model.table.primary_key.columns.keys()
    sums = {name: model.c[name] + insert.excluded[name] for name in model.model_fields if name not in keys}
    return insert.on_conflict_do_update(index_elements=keys, set_=sums)


def dialect_insert(model: type[Row], is_postgresql: bool) -> Insert:
    """An INSERT that can take an ON CONFLICT clause."""
    return postgresql.insert(model.table) if is_postgresql else sqlite.insert(model.table)
