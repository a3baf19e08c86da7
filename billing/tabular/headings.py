"""Finding the row of headings, and which column is which."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from billing.errors import InvalidInput
from billing.tabular.amounts import CURRENCY_MARKS
from billing.tabular.cells import trimmed
from billing.tabular.columns import Cell, Column, Hints, Kind, Layout
from billing.tabular.errors import UnreadableFile, shown

SEARCHED_ROWS = 100
MAX_COLUMNS = 1000

_LETTERS = str.maketrans({"ø": "o", "æ": "ae"})
_MINOR_UNITS = {"ore", "oere", "cent", "cents", "sentti", "senttia", "snt", "minor"}


@lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...]:
    letters = unicodedata.normalize("NFKD", text[:200].casefold().translate(_LETTERS))
    return tuple(re.findall(r"[^\W_]+|[€$£%]", "".join(c for c in letters if not unicodedata.combining(c))))


def folded(text: str) -> str:
    """Without case, spaces, punctuation or accents."""
    return "".join(_words(text))


@lru_cache(maxsize=256)
def _all_folded(headings: tuple[str, ...]) -> list[str]:
    return [folded(heading) for heading in headings if heading]


def currency_in(heading: str) -> str | None:
    return min((CURRENCY_MARKS[word] for word in _words(heading) if word in CURRENCY_MARKS), default=None)


def _without_currency(heading: str) -> str:
    return "".join(word for word in _words(heading) if word not in CURRENCY_MARKS and word not in ("i", "in"))


@dataclass(frozen=True)
class Header:
    row: int
    headings: list[str]
    places: dict[str, list[int]]
    """Where each recognised column's heading stands."""
    missing: list[str]

    @property
    def likelihood(self) -> tuple[bool, int, int]:
        return not self.missing, len(self.places), sum(map(bool, self.headings))

    def place_of(self, column: Column) -> int:
        place, *others = self.places[column.name]
        heading = shown(self.headings[place])
        if others:
            raise UnreadableFile(
                f"row {self.row}: {heading} and {shown(self.headings[others[0]])} could both be the "
                f"{column.name}; rename one, or map the right one"
            )
        if column.kind is Kind.AMOUNT and _MINOR_UNITS.intersection(_words(self.headings[place])):
            raise UnreadableFile(f"row {self.row}, column {heading}: give amounts in kroner or euros")
        return place


def check_hints(layout: Layout, hints: Hints) -> None:
    names = [column.name for column in layout.columns]
    for name in hints.columns:
        if name not in names:
            raise InvalidInput("column", f"{shown(name)} is not one of {', '.join(names)}")


def find_header(rows: Iterable[Sequence[Cell]], layout: Layout, hints: Hints) -> Header:
    """The first row that has every needed column, or else the one that comes closest."""
    best = Header(0, [], {}, ["anything"])
    for number, row in enumerate(rows, 1):
        headings = [str(trimmed(cell)) for cell in row[:MAX_COLUMNS]]
        while headings and not headings[-1]:
            headings.pop()
        places = _recognise(headings, layout, hints)
        missing = [
            column.name
            for column in layout.columns
            if column.name not in places and (column.required or hints.columns.get(column.name))
        ]
        if layout.one_of and places.keys().isdisjoint(layout.one_of) and {*missing}.isdisjoint(layout.one_of):
            missing.append(" or ".join(layout.one_of))
        header = Header(number, headings, places, missing)
        if not missing:
            return header
        best = max(best, header, key=lambda candidate: candidate.likelihood)
    return best


def _recognise(headings: Sequence[str], layout: Layout, hints: Hints) -> dict[str, list[int]]:
    """A heading serves one column: the user's choice first, then the layout's order."""
    places: dict[str, list[int]] = {}
    free = {place: heading for place, heading in enumerate(headings) if heading}
    for column in sorted(layout.columns, key=lambda column: column.name not in hints.columns):
        chosen = hints.columns.get(column.name)
        spell = _without_currency if column.kind is Kind.AMOUNT and chosen is None else folded
        standing: dict[str, list[int]] = {}
        for place, heading in free.items():
            standing.setdefault(spell(heading), []).append(place)
        wanted = _all_folded((*column.headings, column.name) if chosen is None else (chosen,))
        if found := next(filter(None, map(standing.get, wanted)), None):
            places[column.name] = found
            del free[found[0]]
    return places
