"""What a caller asks of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from enum import Enum, StrEnum, auto
from typing import Any

Cell = str | int | float | date | time | timedelta
"""Text, or one of a workbook's own values."""


class Kind(Enum):
    TEXT = auto()
    ID = auto()
    """Text that a spreadsheet may have taken for a number."""
    AMOUNT = auto()
    """Read as `Money`."""
    DAY = auto()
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


@dataclass(frozen=True, eq=False)
class Ambiguous:
    """A cell that only the rest of its column can explain."""

    text: str
    readings: Mapping[str, Any]
    """Its value, or a `BadCell`, under each convention."""
    problem: str
