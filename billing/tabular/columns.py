"""What a caller asks of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from enum import Enum, StrEnum, auto
from typing import Any

from billing.tabular.words import Stems, folded

Cell = str | int | float | date | time | timedelta
"""Text, or one of a workbook's own values."""


HIDDEN_ROWS = "hidden rows"
CENTS = "cents"
"""The meaning of a heading over amounts in minor units."""


class Kind(Enum):
    TEXT = auto()
    ID = auto()
    """Text that a spreadsheet may have taken for a number."""
    AMOUNT = auto()
    """Read as `Money`."""
    DAY = auto()
    MOMENT = auto()
    """A day with no time is read as its start."""
    PHONE = auto()
    """A mobile number, read as E.164."""


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    headings: tuple[str, ...] = ()
    """The best first. Case, spaces, punctuation and accents do not count. `name` is tried last."""
    required: bool = False
    """The file must have it, and every row a value in it. Otherwise an empty cell is None."""
    digits: int = 0
    """For a code of fixed length: the leading zeros that a spreadsheet dropped are put back."""
    stems: Stems | None = None
    """Where no heading is known, the one heading that has any of these, and this kind of value below it."""
    avoiding: Stems | None = None
    """Never one with any of these."""
    probed: bool = False
    """Its headings are used for other things too, so the first rows must hold this kind of value."""
    spared_by: str | None = None
    """It is not required in a file that has this other column."""
    excusable: bool = False
    """Though required, an empty cell is None: the caller knows which rows do not need it."""


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]
    one_of: tuple[str, ...] = ()
    """The file must have at least one of these columns."""


@dataclass(frozen=True)
class Hints:
    """What the user says about the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of each named column. An empty heading leaves the column out."""
    date_order: DateOrder | None = None
    """For dates that the file itself leaves open."""
    encoding: str | None = None
    """For a text file that is not Unicode."""
    ignore: tuple[str, ...] = ()
    """Headings, sheet names and section titles to pass over, or `HIDDEN_ROWS`."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """What a value, a heading, a sheet's name or a section's title means."""

    def ignores(self, name: str) -> bool:
        return any(_is_same(name, ignored) for ignored in self.ignore)

    def meaning_of(self, word: str) -> str | None:
        return next((meaning for given, meaning in self.meanings.items() if _is_same(word, given)), None)


def _is_same(one: str, other: str) -> bool:
    return _key(one) == _key(other)


def _key(word: str) -> tuple[str, str]:
    """A value that is all punctuation, such as + or -, is told from another by that."""
    value = word.rpartition(":")[2].strip()
    return folded(word), "" if folded(value) else value


@dataclass(frozen=True, eq=False)
class Ambiguous:
    """A cell that only the rest of its column can explain."""

    text: str
    readings: Mapping[str, Any]
    """Its value, or a `BadCell`, under each convention."""
    problem: str
