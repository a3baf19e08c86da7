"""What a file held: typed columns, and where in the file each row stood."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from billing.chunks import in_chunks
from billing.sentences import Sum, listed, say
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.passed_over import PassedOver, UnreadColumn


@dataclass(frozen=True)
class Part:
    """The rows of one sheet."""

    sheet: str | None
    start: int
    headings: dict[str, str]
    """The heading that each column was found under."""
    unread: list[UnreadColumn] = field(default_factory=list)
    titles: list[tuple[int, str]] = field(default_factory=list)
    """Each with the index of the first row below it."""
    hidden: frozenset[int] = frozenset()
    """The numbers of the rows that a spreadsheet does not show."""

    def refusal(self, row: int, name: str | None, problem: str) -> UnreadableFile:
        sheet = self.sheet and say("sheet {name}", name=shown(self.sheet))
        column = name and say("column {heading}", heading=shown(self.headings.get(name, name)))
        place = listed(filter(None, [sheet, say("row {number}", number=row), column]))
        return UnreadableFile(say("{place}: {problem}", place=place, problem=say(problem)))


@dataclass(frozen=True)
class Total:
    """What a totals row says of one column."""

    part: Part
    row: int
    rows_above: int
    name: str
    amount: int


@dataclass(frozen=True)
class TableRow:
    index: int
    number: int
    """As a spreadsheet shows it."""
    values: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


@dataclass
class Table:
    columns: dict[str, list[Any]]
    """Every column of the layout. One that the file lacks is all None."""
    numbers: "array[int]" = field(default_factory=lambda: array("i"))
    parts: list[Part] = field(default_factory=list)
    totals: list[Total] = field(default_factory=list)
    passed_over: PassedOver = field(default_factory=PassedOver)
    unread_sheets: list[tuple[str, bool]] = field(default_factory=list)
    """Those that lack a needed heading, and whether each still looks like a list of the same things."""

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def headings(self) -> dict[str, str]:
        """The heading of each column that the file has."""
        return {name: heading for part in reversed(self.parts) for name, heading in part.headings.items()}

    def row(self, index: int) -> TableRow:
        return TableRow(
            index, self.numbers[index], {name: cells[index] for name, cells in self.columns.items()}
        )

    def batches(self, size: int = 1000) -> Iterator[list[TableRow]]:
        return (list(map(self.row, indexes)) for indexes in in_chunks(range(len(self)), size))

    def rows_of(self, part: Part) -> range:
        place = next(place for place, other in enumerate(self.parts) if other is part)
        return range(part.start, self.parts[place + 1].start if self.parts[place + 1 :] else len(self))

    def pass_over(self, index: int, reason: str) -> None:
        self.passed_over.add_row(self.part_of(index).sheet, self.numbers[index], reason)

    def keep(self, indexes: Sequence[int]) -> None:
        """Only these rows, in order and perhaps twice. The totals must have been checked."""
        self.columns = {name: [cells[i] for i in indexes] for name, cells in self.columns.items()}
        self.numbers = array("i", (self.numbers[i] for i in indexes))
        self.parts = [replace(part, start=bisect_left(indexes, part.start)) for part in self.parts]
        self.totals = []

    def part_of(self, index: int) -> Part:
        return self.parts[bisect_right(self.parts, index, key=lambda part: part.start) - 1]

    def refusal(self, index: int, name: str | None, problem: str) -> UnreadableFile:
        """For the caller's own checks: an error that names the row and the column."""
        return self.part_of(index).refusal(self.numbers[index], name, problem)

    def check_totals(self, name: str, other_ways: Iterable[Sequence[int]] = ()) -> None:
        """Each total must be the sum of the file, its sheet or its section.

        `other_ways` are further lists of one amount a row that a total may be the sum of.
        """
        totals = [total for total in self.totals if total.name == name]
        if not totals:
            return
        written = [money.amount if money else 0 for money in self.columns[name]]
        unexplained, ways = self._unexplained(totals, written), iter(other_ways)
        while unexplained and (way := next(ways, None)) is not None:
            unexplained &= self._unexplained(totals, way)
        if unexplained:
            total = totals[min(unexplained)]
            found = sum(written[total.part.start : total.rows_above or None])
            raise total.part.refusal(
                total.row,
                name,
                say(
                    "the total is {total}, but the rows add up to {found}; look for missing or changed rows, "
                    "or remove the totals row",
                    total=Sum(total.amount),
                    found=Sum(found),
                ),
            )

    def _unexplained(self, totals: Sequence[Total], amounts: Sequence[int]) -> set[int]:
        running = array("q", accumulate(amounts, initial=0))
        unexplained, section, end = set(), 0, 0
        for number, total in enumerate(totals):
            if total.rows_above > end:
                section, end = end, total.rows_above
            starts = (0, total.part.start, section)
            if total.amount not in (running[-1], *(running[end] - running[start] for start in starts)):
                unexplained.add(number)
        return unexplained
