"""Core statements that take a batch as one JSON document.

SQLAlchemy and the drivers take longer over each bound value than the database takes to parse it.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from operator import eq, is_, itemgetter
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from billing.store.rows import UtcDateTime

Names = tuple[str, ...]
Insert = postgresql.Insert | sqlite.Insert

_DOCUMENT = sa.bindparam("document", type_=sa.String)
_WORTH_SHARING = 32  # fewer rows agree by chance, and each new layout has to be compiled
_NUL = "\\u0000"  # PostgreSQL refuses it in a document, and SQLite cuts the text there
_encode = json.JSONEncoder(
    ensure_ascii=False,
    check_circular=False,
    separators=(",", ":"),
    default=lru_cache(maxsize=64)(lambda day_or_moment: day_or_moment.isoformat()),
).encode


@dataclass(frozen=True)
class Layout:
    """How a batch is packed. One layout needs one statement, however many rows there are."""

    table: sa.Table
    shared: Names
    """Columns in which all rows agree. Each is an ordinary parameter."""
    own: Names
    """The others, in the document's order."""
    is_postgresql: bool

    def insert(self, insert: Insert) -> Insert:
        if self.is_postgresql:
            rows = sa.func.jsonb_array_elements(sa.cast(_DOCUMENT, postgresql.JSONB))
        else:
            rows = sa.func.json_each(_DOCUMENT)
        values = self._values(rows.table_valued("value").c.value)
        # Without a WHERE, SQLite would read ON CONFLICT as part of a join.
        given = sa.select(*values.values()).where(sa.true())
        # An error undoes the whole transaction. OR FAIL spares SQLite copying pages to undo one statement.
        return insert.from_select(list(values), given).prefix_with("OR FAIL", dialect="sqlite")

    def update(self) -> sa.Update:
        key = self.table.c.id
        if not self.is_postgresql:
            values = self._values(sa.func.json_each(_DOCUMENT).table_valued("value").c.value)
            return sa.update(self.table).where(key == values.pop("id")).values(values)
        # No join: its plan, if made while the table was young, would go on reading all of the table.
        parsed_once = sa.select(sa.cast(_DOCUMENT, postgresql.JSONB).label("by_id")).cte("given")
        by_id = parsed_once.select().scalar_subquery()
        values = self._values(by_id.op("->")(sa.cast(key, sa.Text)))
        del values["id"]
        return sa.update(self.table).where(is_in(key, True)).values(values)

    def _values(self, row: sa.ColumnElement[Any]) -> dict[str, sa.ColumnElement[Any]]:
        columns = self.table.c
        values: dict[str, sa.ColumnElement[Any]] = {
            name: sa.bindparam(f"all_{name}", type_=columns[name].type) for name in self.shared
        }
        for place, name in enumerate(self.own):
            if self.is_postgresql:
                values[name] = sa.cast(row.op("->>")(sa.literal_column(str(place))), columns[name].type)
            else:
                values[name] = sa.func.json_extract(row, f"$[{place}]")
        return values


def pack(
    table: sa.Table, names: Names, rows: Sequence[dict[str, Any]], dialect: sa.Dialect, is_update: bool
) -> tuple[Layout, dict[str, Any]] | None:
    """None if a document would not carry some value as a parameter does. An update's last name is `id`."""
    shared, own, is_postgresql = {}, {}, dialect.name == "postgresql"
    try:
        for name in names:
            kind, values = table.c[name].type, list(map(itemgetter(name), rows))
            convert = _converter(kind, dialect)
            may_share = len(rows) >= _WORTH_SHARING and name != names[-1]
            # Equal is not the same for JSON, where 1 == True, or for the hour that repeats in autumn.
            if may_share and all(map(is_ if convert else eq, values, repeat(values[0]))):
                shared[name] = values[0]
            elif isinstance(kind, sa.Integer) and max(map(abs, filter(None, values)), default=0) >= 2**63:
                return None  # SQLite would store a float
            elif isinstance(kind, sa.LargeBinary) and not convert:
                return None
            else:
                own[name] = _converted(convert, values)
        packed: Any = list(zip(*own.values(), strict=True))
        parameters = {f"all_{name}": value for name, value in shared.items()}
        if is_update and is_postgresql:
            packed, parameters["wanted"] = dict(zip(own["id"], packed, strict=True)), own["id"]
        parameters["document"] = _encode(packed)
    except (AttributeError, TypeError, ValueError):
        return None  # Core then refuses the value, as it does in a single row
    if _NUL in parameters["document"]:
        return None
    return Layout(table, tuple(shared), tuple(own), is_postgresql), parameters


def is_in(column: sa.Column[Any], is_postgresql: bool) -> sa.ColumnElement[bool]:
    """Among the parameter `wanted`, a list. One statement serves for any length."""
    wanted = sa.bindparam("wanted", type_=_JsonList(column.type))
    if not is_postgresql:
        return column.in_(sa.select(sa.func.json_each(wanted).table_valued("value").c.value))
    each = sa.func.jsonb_array_elements_text(sa.cast(wanted, postgresql.JSONB))
    return column == sa.any_(sa.func.array(sa.select(sa.cast(each, column.type)).scalar_subquery()))


class _JsonList(sa.TypeDecorator[Sequence[Any]]):
    impl = sa.String
    cache_ok = True

    def __init__(self, of: sa.types.TypeEngine[Any]) -> None:
        super().__init__()
        self.of = of

    def process_bind_param(self, value: Sequence[Any] | None, dialect: sa.Dialect) -> str:
        values = _converted(_converter(self.of, dialect), value or ())
        document = _encode(values)
        if _NUL in document:  # cut short, such a text could find another's row
            return _encode([one for one in values if "\0" not in str(one)])
        return document


def _converter(kind: sa.types.TypeEngine[Any], dialect: sa.Dialect) -> Callable[[Any], Any] | None:
    if isinstance(kind, UtcDateTime):
        return kind.bind_processor(dialect)
    if isinstance(kind, sa.LargeBinary) and dialect.name == "postgresql":
        return lambda value: f"\\x{value.hex()}"
    return json.dumps if isinstance(kind, sa.JSON) else None


def _converted(convert: Callable[[Any], Any] | None, values: Iterable[Any]) -> list[Any]:
    return [None if one is None else convert(one) for one in values] if convert else list(values)
