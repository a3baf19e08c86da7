"""The base of every table, and the column types that behave alike on both databases."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any, ClassVar, Self, cast

import sqlalchemy as sa
from sqlalchemy.sql.base import ReadOnlyColumnCollection
from sqlmodel import Field, SQLModel

SQLModel.metadata.naming_convention = {
    "pk": "pk_%(table_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "ck": "ck_%(table_name)s_%(constraint_name)s",
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
}


class UtcDateTime(sa.TypeDecorator[datetime]):
    """SQLite drops the offset, so every moment is turned to UTC on its way in."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def bind_processor(self, dialect: sa.Dialect) -> Callable[[datetime | None], Any]:
        if dialect.name == "sqlite":
            return lambda value: value and _as_text(_in_utc(value))
        return lambda value: value and _in_utc(value)

    def result_processor(self, dialect: sa.Dialect, coltype: Any) -> Callable[[Any], datetime | None]:
        if dialect.name == "sqlite":
            return lambda text: text and datetime.fromisoformat(text + "Z")
        return lambda value: value and value.astimezone(UTC)


def _in_utc(value: datetime) -> datetime:
    if value.tzinfo is UTC:
        return value
    if value.tzinfo is None:
        raise ValueError("a moment needs a time zone")
    return value.astimezone(UTC)


@lru_cache(maxsize=64)  # a batch's rows share their moments
def _as_text(in_utc: datetime) -> str:
    return in_utc.isoformat(" ", "microseconds").removesuffix("+00:00")


def column(sql_type: Any, **options: Any) -> Any:
    return Field(sa_type=sql_type, **options)


def moment(**options: Any) -> Any:
    return column(UtcDateTime, **options)


def big_integer(**options: Any) -> Any:
    return column(sa.BigInteger, **options)


def json_value(**options: Any) -> Any:
    return column(sa.JSON(none_as_null=True), **options)


def serial_key() -> Any:
    # SQLite numbers rows by itself only for a column spelled INTEGER.
    return column(sa.BigInteger().with_variant(sa.Integer(), "sqlite"), default=None, primary_key=True)


def partial_index(name: str, *columns: str, where: str, unique: bool = False) -> sa.Index:
    condition = sa.text(where)
    return sa.Index(name, *columns, unique=unique, sqlite_where=condition, postgresql_where=condition)


def check_one_of(name: str, values: Any) -> sa.CheckConstraint:
    listed = ", ".join(f"'{value}'" for value in values)
    return sa.CheckConstraint(f"{name} IN ({listed})", name=name)


class _OfClass:
    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read

    def __get__(self, instance: object, owner: Any) -> Any:
        return self._read(owner) if hasattr(owner, "__table__") else None


class Row(SQLModel):
    """Declares a table and types its rows.

    Rows travel as plain namespaces with the model's attributes, not as ORM instances, because
    batched Core statements are an order of magnitude faster. Enums are stored as their values.
    """

    table: ClassVar[sa.Table] = cast(Any, _OfClass(lambda model: model.__table__))
    c: ClassVar[ReadOnlyColumnCollection[str, sa.Column[Any]]] = cast(
        Any, _OfClass(lambda model: model.__table__.c)
    )

    @classmethod
    def new(cls, **values: Any) -> Self:
        """A row that is not stored yet, with the model's defaults."""
        return cast(Self, SimpleNamespace(**_defaults(cls) | values))


@cache
def _defaults(model: type[Row]) -> dict[str, Any]:
    return {
        name: field.default
        for name, field in model.model_fields.items()
        if not field.is_required() and not model.c[name].primary_key
    }
