"""One sheet's rows into a table, leaving out what is not data: empty rows, notes and totals."""

import re
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from typing import Any

from billing.tabular import errors
from billing.tabular.amounts import Money
from billing.tabular.batches import Batch
from billing.tabular.cells import CellReader, trimmed
from billing.tabular.columns import Ambiguous, Cell, Hints, Kind, Layout
from billing.tabular.errors import BadCell, shown
from billing.tabular.headings import Header, currency_in
from billing.tabular.table import Part, Table, Total

_TOTAL_WORDS = ("total", "totals", "totalt", "sum", "summa", "i alt", "til sammen", "yhteensä", "yht")
_TOTAL = re.compile(rf"(grand |sub-?|del|väli|kaikki )?({'|'.join(_TOTAL_WORDS)}|totalsum)([ :.(].*)?", re.I)
_TOTAL_LABELS = {
    spelling + colon
    for word in _TOTAL_WORDS
    for spelling in (word, word.upper(), word.capitalize())
    for colon in ("", ":")
}
_COUNT = re.compile(
    r"(totalt? )?(antall( \w+)?|count|number of \w+|rows|lines|records|transactions|lukumäärä|rivejä):?", re.I
)
_NOTE = re.compile(r"#.*|[-=_*`]{3,}|(?=.*[ :]).*[^\W\d_]{3}.*", re.DOTALL)


class SheetReader:
    def __init__(
        self, table: Table, sheet: str | None, header: Header, layout: Layout, zone: tzinfo, region: str
    ) -> None:
        found = [column for column in layout.columns if column.name in header.places]
        self._table, self._header = table, header
        self._places = {column.name: header.place_of(column) for column in found}
        headings = {name: header.headings[place] for name, place in self._places.items()}
        self._part = Part(sheet, len(table), headings)
        self._readers = {c.name: CellReader(c, currency_in(headings[c.name]), zone, region) for c in found}
        self._amounts = [column.name for column in found if column.kind is Kind.AMOUNT]
        self._totals: list[tuple[int, int, str, Money | Ambiguous]] = []

    def read(self, batches: Iterable[Batch], hints: Hints) -> None:
        """Takes the rows below the headings."""
        table, number = self._table, self._header.row + 1
        table.parts.append(self._part)
        for batch in batches:
            if not self._add_if_regular(batch, number):
                for offset, row in enumerate(batch.rows()):
                    self._add(row, number + offset)
            number += len(batch)
            if len(table) > errors.MAX_ROWS:
                raise errors.too_many_rows()
        for name, values in table.columns.items():
            if name not in self._readers:
                values += [None] * (len(table) - len(values))
            elif self._readers[name].met_ambiguity:
                for index in range(self._part.start, len(table)):
                    if isinstance(values[index], Ambiguous):
                        values[index] = self._decide(values[index], table.numbers[index], name, hints)
        for number, above, name, money in self._totals:
            total = self._decide(money, number, name, hints) if isinstance(money, Ambiguous) else money
            table.totals.append(Total(self._part, number, above, name, total.amount))

    def _add_if_regular(self, batch: Batch, number: int) -> bool:
        """Nearly every batch is nothing but data, and is read a column at a time."""
        cells, width = batch.columns(), len(self._header.headings)
        if len(cells) < width or any(map(any, cells[width:])) or not _TOTAL_LABELS.isdisjoint(cells[0]):
            return False
        try:
            read = {name: self._readers[name].read_all(cells[place]) for name, place in self._places.items()}
        except BadCell:
            return False
        for name, values in read.items():
            self._table.columns[name] += values
        self._table.numbers.extend(range(number, number + len(batch)))
        return True

    def _add(self, row: Sequence[Cell], number: int) -> None:
        width = len(self._header.headings)
        # Only in a text file can a cell push its neighbours aside.
        if self._part.sheet is None and any(map(trimmed, row[width:])) and not self._is_note(row):
            problem = (
                "has more cells than there are headings; put quotes around values that hold the delimiter"
            )
            raise self._part.refusal(number, None, problem)
        cells = [*map(trimmed, row[:width]), *[""] * (width - len(row))]
        if all(cell == "" for cell in cells) or cells == self._header.headings:
            return
        values, problems = {}, {}
        for name, place in self._places.items():
            try:
                values[name] = self._readers[name][cells[place]]
            except BadCell as error:
                problems[name] = f"{shown(cells[place])} {error}".removeprefix("'' ")
        if problems and _COUNT.fullmatch(str(next(cell for cell in cells if cell != ""))):
            return
        if self._is_totals_row(cells, bool(problems.keys() - self._amounts)):
            self._totals += [
                (number, len(self._table), name, values[name]) for name in self._amounts if values.get(name)
            ]
        elif not problems:
            for name, value in values.items():
                self._table.columns[name].append(value)
            self._table.numbers.append(number)
        elif any(map(values.get, self._amounts)) or not self._is_note(cells):
            raise self._part.refusal(number, *next(iter(problems.items())))

    def _is_totals_row(self, cells: Sequence[Cell], is_incomplete: bool) -> bool:
        """A product may be called "Total", so a whole row is a total only if that word is its id."""
        if not is_incomplete:
            return cells[0] in _TOTAL_LABELS and any(
                self._readers[name].column.kind is Kind.ID
                for name, place in self._places.items()
                if not place
            )
        amounts = {self._places[name] for name in self._amounts}
        rest = [str(cell) for place, cell in enumerate(cells) if cell != "" and place not in amounts]
        return not rest or any(map(_TOTAL.fullmatch, rest))

    @staticmethod
    def _is_note(cells: Sequence[Cell]) -> bool:
        filled = [str(cell)[:200] for cell in cells if cell != ""]
        alone_or_labelled = len(filled) == 1 or (len(filled) == 2 and filled[0].rstrip().endswith(":"))
        return alone_or_labelled and _NOTE.fullmatch(filled[0]) is not None

    def _decide(self, cell: Ambiguous, number: int, name: str, hints: Hints) -> Any:
        conventions = self._readers[name].conventions or {hints.date_order or ""} & cell.readings.keys()
        value = cell.readings[next(iter(conventions))] if len(conventions) == 1 else BadCell(cell.problem)
        if isinstance(value, BadCell):
            raise self._part.refusal(number, name, f"{shown(cell.text)} {value}")
        return value
