"""Finding the row of headings, and which column is which."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise, zip_longest

from billing.errors import InvalidInput
from billing.sentences import say
from billing.tabular.cells import read_as, trimmed
from billing.tabular.columns import Cell, Column, Hints, Kind, Layout
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.units import THOUSANDS, without_currency, without_units
from billing.tabular.words import folded, is_blank, yes_or_no

SEARCHED_ROWS = 100
MAX_COLUMNS = 1000

Rows = Sequence[Sequence[str]]
_SAMPLE = 20


@dataclass(frozen=True)
class Header:
    row: int
    """Its last, where it takes two."""
    headings: list[str]
    places: dict[str, list[int]]
    """Where each recognised column's heading stands."""
    missing: list[str]
    above: Rows = field(default_factory=list)

    @property
    def likelihood(self) -> tuple[bool, int, int]:
        return not self.missing, len(self.places), sum(map(bool, self.headings))

    def place_of(self, column: Column) -> int:
        place, *others = self.places[column.name]
        heading = shown(self.headings[place])
        if others:
            raise UnreadableFile(
                say(
                    "row {row}: {heading} and {other} could both be the {name}; rename one, "
                    "or map the right one",
                    row=self.row,
                    heading=heading,
                    other=shown(self.headings[others[0]]),
                    name=column.name,
                )
            )
        if column.kind is Kind.AMOUNT and THOUSANDS.are_in(self.headings[place]):
            raise UnreadableFile(
                say(
                    "row {row}, column {heading}: give amounts in kroner or euros",
                    row=self.row,
                    heading=heading,
                )
            )
        return place


def check_hints(layout: Layout, hints: Hints) -> None:
    names = [column.name for column in layout.columns]
    for name in hints.columns:
        if name not in names:
            raise InvalidInput(
                "column", say("{name} is not one of {names}", name=shown(name), names=", ".join(names))
            )


def find_header(first_rows: Sequence[Sequence[Cell]], layout: Layout, hints: Hints) -> Header:
    """The first row that has every needed column, or else the one that comes closest.

    Known headings are tried in every row before compound ones, and those before headings of two rows.
    """
    rows = [_texts(row) for row in first_rows]
    best = Header(0, [], {}, ["anything"])
    for top, number, headings, loosely in _candidates(rows):
        below = rows[number : number + _SAMPLE]
        places = _recognise(headings, below, layout, hints)
        if loosely:
            _recognise_compounds(places, headings, below, layout, hints)
        header = Header(number, headings, places, _missing(places, layout, hints), rows[:top])
        if not header.missing:
            return header
        if top == number - 1:
            best = max(best, header, key=lambda candidate: candidate.likelihood)
    return best


def _texts(row: Sequence[Cell]) -> list[str]:
    texts = [str(trimmed(cell)) for cell in row[:MAX_COLUMNS]]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _candidates(rows: list[list[str]]) -> Iterator[tuple[int, int, list[str], bool]]:
    """The number of rows above it, its last row, its headings, and whether compounds count."""
    yield from ((top, top + 1, row, False) for top, row in enumerate(rows))
    yield from ((top, top + 1, row, True) for top, row in enumerate(rows) if len(row) > 1)
    for top, (upper, lower) in enumerate(pairwise(rows)):
        if sum(map(bool, upper)) > 1 and not any(map(str.isdigit, "".join(lower))):
            both = [" ".join(filter(None, pair)) for pair in zip_longest(upper, lower)]
            yield top, top + 2, both, True


def _missing(places: dict[str, list[int]], layout: Layout, hints: Hints) -> list[str]:
    missing = [
        column.name
        for column in layout.columns
        if column.name not in places
        and ((column.required and column.spared_by not in places) or hints.columns.get(column.name))
    ]
    if layout.one_of and places.keys().isdisjoint(layout.one_of) and {*missing}.isdisjoint(layout.one_of):
        missing.append(" or ".join(layout.one_of))
    return missing


@lru_cache(maxsize=256)
def known_headings(column: Column) -> list[str]:
    return [folded(heading) for heading in (*column.headings, column.name)]


def _recognise(headings: Sequence[str], below: Rows, layout: Layout, hints: Hints) -> dict[str, list[int]]:
    """A heading serves one column: the user's choice first, then the layout's order."""
    places: dict[str, list[int]] = {}
    free = {place: heading for place, heading in enumerate(headings) if heading}
    for column in sorted(layout.columns, key=lambda column: column.name not in hints.columns):
        chosen = hints.columns.get(column.name)
        wanted = known_headings(column) if chosen is None else [folded(chosen)] * bool(chosen)
        for spell in _spellings(column) if chosen is None else (folded,):
            standing: dict[str, list[int]] = {}
            for place, heading in free.items():
                if chosen or not hints.ignores(heading):
                    standing.setdefault(spell(heading) or folded(heading), []).append(place)
            found = next(filter(None, map(standing.get, wanted)), None)
            if found and (chosen or not column.probed or _holds(column, below, found[0])):
                places[column.name] = found
                del free[found[0]]
                break
    return places


def _spellings(column: Column) -> Sequence[Callable[[str], str]]:
    if column.kind is Kind.AMOUNT:
        return without_currency, folded, without_units
    return (folded, without_units) if column.kind in (Kind.DAY, Kind.MOMENT) else (folded,)


def _recognise_compounds(
    places: dict[str, list[int]], headings: Sequence[str], below: Rows, layout: Layout, hints: Hints
) -> None:
    for column in layout.columns:
        is_needed = any(column.name in names.split(" or ") for names in _missing(places, layout, hints))
        if not column.stems or not is_needed or column.name in hints.columns:
            continue
        taken = {found[0] for found in places.values()}
        fitting = [
            place
            for place, heading in enumerate(headings)
            if place not in taken
            and column.stems.are_in(heading)
            and not (hints.ignores(heading) or (column.avoiding and column.avoiding.are_in(heading)))
            and _holds(column, below, place)
        ]
        if len(fitting) == 1:
            places[column.name] = fitting


def _holds(column: Column, below: Rows, place: int) -> bool:
    """Most of them, since a totals row or a note may be among the rows."""

    def fits(cell: str) -> bool:
        is_worded = column.kind is not Kind.TEXT or any(map(str.isalpha, cell))
        return is_worded and yes_or_no(cell) is None and read_as(column.kind, cell) is not None

    cells = [row[place] for row in below if place < len(row) and not is_blank(row[place])]
    if column.kind is Kind.AMOUNT:
        cells = [cell for cell in cells if cell not in ("0", "0.0")]
    return 2 * sum(map(fits, cells)) >= len(cells)
