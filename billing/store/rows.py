"""The base of every table, and the column types that behave alike on both databases."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from enum import StrEnum
from functools import lru_cache
from itertools import compress
from operator import itemgetter, ne
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast, dataclass_transform, get_args

import sqlalchemy as sa
from pydantic import PrivateAttr
from sqlalchemy.sql.base import ReadOnlyColumnCollection
from sqlmodel import Field, SQLModel
from sqlmodel.main import get_column_from_field

from billing.sentences import from_json

SQLModel.metadata.naming_convention = {
    "pk": "pk_%(table_name)s",
    "fk": "fk_%(table_name)s_%(column_0_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "ck": "ck_%(table_name)s_%(constraint_name)s",
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
}

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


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
            return _from_text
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


@lru_cache(maxsize=64)
def _from_text(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text + "Z") if text else None


def column(sql_type: Any, **options: Any) -> Any:
    return Field(sa_type=sql_type, **options)


def moment(**options: Any) -> Any:
    return column(UtcDateTime, **options)


def big_integer(**options: Any) -> Any:
    return column(sa.BigInteger, **options)


def json_value(**options: Any) -> Any:
    return column(sa.JSON(none_as_null=True), **options)


def serial_key() -> Any:
    """The database numbers the rows. One that has not been read back has 0."""
    # SQLite does so only for a column spelled INTEGER.
    return column(_SERIAL, default=0, primary_key=True, sa_column_kwargs={"default": None})


def said_column(name: str) -> str:
    """Where the code and values are kept of a sentence in the column `name`."""
    return f"{name}_said"


def partial_index(name: str, *columns: str, where: str, unique: bool = False) -> sa.Index:
    condition = sa.text(where)
    return sa.Index(name, *columns, unique=unique, sqlite_where=condition, postgresql_where=condition)


def check_one_of(name: str, values: Any) -> sa.CheckConstraint:
    listed = ", ".join(f"'{value}'" for value in values)
    return sa.CheckConstraint(f"{name} IN ({listed})", name=name)


class _Members(dict[str | None, Any]):
    def __missing__(self, stored: str | None) -> str | None:
        return stored


class _EnumText(sa.TypeDecorator[StrEnum]):
    """Reads a text column as members of an enum."""

    impl = sa.String
    cache_ok = True

    def __init__(self, members: type[StrEnum]) -> None:
        super().__init__()
        self.members = members

    def result_processor(self, dialect: sa.Dialect, coltype: Any) -> Callable[[Any], Any]:
        return _Members({None: None} | {member.value: member for member in self.members}).__getitem__


@dataclass_transform(
    kw_only_default=True, field_specifiers=(Field, PrivateAttr, column, moment, big_integer, json_value)
)
class Row(SQLModel):
    """A subclass with a `__tablename__` defines a table, and its instances are that table's rows.

    A row remembers what is stored, so that `Transaction.save` can write what differs. It is not mapped by the
    ORM and not validated, since either makes batches many times slower.
    """

    __slots__ = ("_stored",)
    model_config = SQLModel.model_config | {"defer_build": True}

    __sentences__: ClassVar[tuple[str, ...]] = ()
    """The fields that can hold a `Sentence`, or a list of them. The table has a `said_column` for each."""
    table: ClassVar[sa.Table]
    c: ClassVar[ReadOnlyColumnCollection[str, sa.Column[Any]]]
    select: ClassVar[sa.Select[*tuple[Any, ...]]]
    """Of whole rows, as `loaded` takes them."""
    written: ClassVar[tuple[str, ...]]
    """The columns that an insert gives."""
    __blank: ClassVar[dict[str, Any]]
    __required: ClassVar[frozenset[str]]
    __json_places: ClassVar[list[int]]
    __said_places: ClassVar[list[tuple[int, str]]]

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "__tablename__" in vars(cls):
            columns = [get_column_from_field(field) for field in cls.model_fields.values()]
            for name, its in zip(cls.model_fields, columns, strict=True):
                its.name = its.key = name
            columns += [
                sa.Column(said_column(name), sa.JSON(none_as_null=True)) for name in cls.__sentences__
            ]
            constraints = getattr(cls, "__table_args__", ())
            cls.table = sa.Table(vars(cls)["__tablename__"], SQLModel.metadata, *columns, *constraints)
            cls.read_from(cls.table)

    @classmethod
    def read_from(cls, source: sa.FromClause) -> None:
        """Its own table, or a query that has a column for each field."""
        columns, selected = [source.c[name] for name in cls.model_fields], []
        for its, field in zip(columns, cls.model_fields.values(), strict=True):
            kinds = (field.annotation, *get_args(field.annotation))
            enum = next((one for one in kinds if isinstance(one, type) and issubclass(one, StrEnum)), None)
            selected.append(sa.type_coerce(its, _EnumText(enum)) if enum else its)
        cls.__said_places = list(enumerate(cls.__sentences__, len(selected)))
        selected += [source.c[said_column(name)] for name in cls.__sentences__]
        cls.c, cls.select = cast(Any, source.c), sa.select(*selected)
        cls.written = tuple(one.name for one in columns if one.type is not _SERIAL)
        cls.__blank = {name: field.default for name, field in cls.model_fields.items()}
        cls.__required = frozenset(name for name, field in cls.model_fields.items() if field.is_required())
        cls.__json_places = [place for place, one in enumerate(columns) if isinstance(one.type, sa.JSON)]

    if TYPE_CHECKING:  # which makes each class's constructor from its fields
        _stored: Sequence[Any] | None = PrivateAttr(init=False)
    else:
        # Python sets attributes at full speed only if neither of the two is overridden.
        __setattr__, __delattr__ = object.__setattr__, object.__delattr__
        __init__ = object.__init__

        def __new__(cls, **values):
            row = object.__new__(cls)
            row.__dict__, row._stored = cls.__blank | values, None
            if len(row.__dict__) != len(cls.__blank) or not values.keys() >= cls.__required:
                unknown, missing = values.keys() - cls.__blank.keys(), cls.__required - values.keys()
                raise TypeError(f"{cls.__name__} has no {sorted(unknown)} and needs {sorted(missing)}")
            return row

    @classmethod
    def loaded(cls, results: Iterable[Sequence[Any]]) -> list[Self]:
        rows, blank, json_places, said_places = [], cls.__blank, cls.__json_places, cls.__said_places
        for values in map(tuple, results):
            rows.append(row := object.__new__(cls))
            row.__dict__ = fields = blank.copy()  # quicker than a dict that has to grow
            fields.update(zip(blank, values))  # noqa: B905 (the keyword slows each call)
            row._stored = _frozen(values, json_places) if json_places else values
            for place, name in said_places:
                if values[place]:
                    fields[name] = from_json(fields[name], values[place])
        return rows

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__, twin._stored = dict(self.__dict__), self._stored
        return twin

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.__dict__})"

    @property
    def is_stored(self) -> bool:
        return self._stored is not None

    @classmethod
    def stored_getter(cls, *names: str) -> Callable[["Row"], tuple[Any, ...]]:
        """Like `attrgetter` of several fields, but for what the database has. None of them may be JSON."""
        pick: Any = itemgetter(*map(list(cls.model_fields).index, names))
        return lambda row: pick(row._stored)

    def mark_stored(self) -> None:
        self._stored = _frozen(self.__dict__.values(), self.__json_places)

    def changed_fields(self) -> tuple[str, ...]:
        stored, fields = self._stored, self.__dict__
        if stored is None:
            raise ValueError(f"this {type(self).__name__} has not been stored")
        if len(fields) != len(self.__blank):
            raise AttributeError(f"{type(self).__name__} has no {fields.keys() - self.__blank.keys()}")
        return tuple(compress(fields, map(ne, stored, _frozen(fields.values(), self.__json_places))))


def _frozen(values: Iterable[Any], json_places: list[int]) -> list[Any]:
    """A JSON value can be changed in place, so its text is compared."""
    frozen = [*values]
    for place in json_places:
        if frozen[place] is not None:
            frozen[place] = repr(frozen[place])
    return frozen
