"""One sheet's rows into a table, leaving out what is not data: empty rows, titles, notes and totals."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

from billing.sentences import say
from billing.tabular import errors
from billing.tabular.amounts import Money
from billing.tabular.batches import CellBatch
from billing.tabular.cells import EMPTY, CellReader, trimmed
from billing.tabular.columns import CENTS, Ambiguous, Cell, Hints, Kind, Layout
from billing.tabular.errors import BadCell, shown
from billing.tabular.headings import MAX_COLUMNS, Header, known_headings
from billing.tabular.other_rows import COUNT, TOTAL, TOTAL_LABELS, are_all_named, is_note, is_title
from billing.tabular.passed_over import UnreadColumn, column_letters, in_sheet
from billing.tabular.table import Part, Table, Total
from billing.tabular.units import without_units
from billing.tabular.words import folded


class SheetReader:
    def __init__(
        self,
        table: Table,
        part: Part,
        header: Header,
        layout: Layout,
        hints: Hints,
        zone: tzinfo,
        region: str,
    ) -> None:
        found = [
            replace(column, required=False) if column.spared_by in header.places else column
            for column in layout.columns
            if column.name in header.places
        ]
        self._table, self._part, self._header, self._hints = table, part, header, hints
        self._places = {column.name: header.place_of(column) for column in found}
        part.headings.update({name: header.headings[place] for name, place in self._places.items()})
        self._readers = {
            column.name: CellReader(column, heading, zone, region, hints.meaning_of(heading) == CENTS)
            for column, heading in zip(found, part.headings.values(), strict=True)
        }
        self._amounts = [column.name for column in found if column.kind is Kind.AMOUNT]
        self._names = [name for name in layout.one_of if name in self._places]
        """The columns that say what a row is about."""
        self._totals: list[tuple[int, int, str, Money | Ambiguous]] = []
        self._left_out = {
            heading
            for c in layout.columns
            if hints.columns.get(c.name) == ""
            for heading in known_headings(c)
        }
        self._unread: dict[int, UnreadColumn] = {}
        self._width = 0
        self._widen(len(header.headings))
        self._ignored_title: str | None = None

    def _widen(self, width: int) -> None:
        """Begins to watch the columns that are not read. A workbook may have some beyond its headings."""
        for place in range(self._width, min(width, MAX_COLUMNS)):
            heading = "".join(self._header.headings[place : place + 1])
            name = heading or f"column {column_letters(place)}"
            if place in self._places.values():
                continue
            is_settled = self._hints.ignores(name) or not self._left_out.isdisjoint(
                (folded(name), without_units(name))
            )
            if is_settled:
                self._table.passed_over.add(
                    say("Column {heading}{sheet}", heading=shown(name), sheet=in_sheet(self._part.sheet))
                )
            else:
                self._unread[place] = column = UnreadColumn(name)
                column.extend([""] * (len(self._table) - self._part.start))
                self._part.unread.append(column)
        self._width = max(self._width, width)

    def read(self, batches: Iterable[CellBatch]) -> None:
        """Takes the rows below the headings."""
        table, number, hints = self._table, self._header.row + 1, self._hints
        table.parts.append(self._part)
        for above, texts in enumerate(self._header.above, 1):
            if len(filled := list(filter(None, texts))) == 1:
                self._add_title(filled[0], above)
            elif len(filled) == 2 and filled[1].isalpha():  # such as a report's filter
                self._add_title(" ".join(filled), above)
            elif filled:
                self._pass_over(above, say("above the headings"))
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

    def _add_if_regular(self, batch: CellBatch, number: int) -> bool:
        """Nearly every batch is nothing but data, and is read a column at a time."""
        cells, width = batch.columns(), len(self._header.headings)
        if len(cells) < width or any(map(any, cells[width:])) or not TOTAL_LABELS.isdisjoint(cells[0]):
            return False
        if self._ignored_title or not are_all_named([cells[self._places[n]] for n in self._names]):
            return False
        try:
            read = {name: self._readers[name].read_all(cells[place]) for name, place in self._places.items()}
        except BadCell:
            return False
        for name, values in read.items():
            self._table.columns[name] += values
        for place, column in self._unread.items():
            column.extend(cells[place] if place < len(cells) else [""] * len(batch))
        self._table.numbers.extend(range(number, number + len(batch)))
        return True

    def _add(self, row: Sequence[Cell], number: int) -> None:
        width = len(self._header.headings)
        filled = [str(cell) for cell in map(trimmed, row) if cell != ""]
        if not filled:
            return None
        if self._ignored_title and not is_title(filled):
            return self._pass_over(
                number, say("the section {title}, as asked", title=shown(self._ignored_title))
            )
        # Only in a text file can a cell push its neighbours aside.
        if self._part.sheet is None and any(map(trimmed, row[width:])) and not is_note(row):
            problem = (
                "has more cells than there are headings; put quotes around values that hold the delimiter"
            )
            raise self._part.refusal(number, None, problem)
        cells = [*map(trimmed, row[:width]), *[""] * (width - len(row))]
        if cells == self._header.headings:
            return self._pass_over(number, say("the headings again"))
        if all(cell == "" for cell in cells):
            return self._pass_over(number, say("beside the table"))
        values, problems = self._read(cells)
        names = [str(cells[self._places[name]]) for name in self._names]
        is_unnamed = bool(names) and all(not name or TOTAL.fullmatch(name) for name in names)
        if problems and COUNT.fullmatch(filled[0]):
            self._pass_over(number, say("a count of rows"))
        elif self._is_totals_row(cells, is_unnamed or bool(problems.keys() - self._amounts)):
            self._pass_over(number, say("totals"))
            self._totals += [
                (number, len(self._table), name, values[name]) for name in self._amounts if values.get(name)
            ]
        elif problems and is_title(filled):
            self._add_title(filled[0], number)
        elif problems and is_note(cells) and not any(map(values.get, self._amounts)):
            self._pass_over(number, say("the note {note}", note=shown(" ".join(filled))))
        else:
            self._add_values(row, number, values, problems)
        return None

    def _read(self, cells: Sequence[Cell]) -> tuple[dict[str, Any], dict[str, str]]:
        values = dict.fromkeys(self._places)
        problems: dict[str, str] = {}
        for name, place in self._places.items():
            try:
                values[name] = self._readers[name][cells[place]]
            except BadCell as error:
                cell, problem = cells[place], say(str(error))
                problems[name] = (
                    say("{cell} {problem}", cell=shown(cell), problem=problem) if cell != "" else problem
                )
        return values, problems

    def _add_values(
        self, row: Sequence[Cell], number: int, values: dict[str, Any], problems: dict[str, str]
    ) -> None:
        if any(text != EMPTY or not self._readers[name].column.excusable for name, text in problems.items()):
            firm = (item for item in problems.items() if item[1] != EMPTY)
            raise self._part.refusal(number, *next(firm, next(iter(problems.items()))))
        if any(row[self._width :]):
            self._widen(max(place for place, cell in enumerate(row) if cell) + 1)
        for place, column in self._unread.items():
            column.extend(row[place : place + 1] or [""])
        for name, value in values.items():
            self._table.columns[name].append(value)
        self._table.numbers.append(number)

    def _add_title(self, title: str, number: int) -> None:
        self._pass_over(number, say("the title {title}", title=shown(title)))
        self._ignored_title = title if self._hints.ignores(title) else None
        self._part.titles.append((len(self._table), title))

    def _pass_over(self, number: int, reason: str) -> None:
        self._table.passed_over.add_row(self._part.sheet, number, reason)

    def _is_totals_row(self, cells: Sequence[Cell], is_incomplete: bool) -> bool:
        """A product may be called "Total", so a whole row is a total only if that word is its id."""
        if not is_incomplete:
            return cells[0] in TOTAL_LABELS and any(
                self._readers[name].column.kind is Kind.ID
                for name, place in self._places.items()
                if not place
            )
        amounts = {self._places[name] for name in self._amounts}
        rest = [str(cell) for place, cell in enumerate(cells) if cell != "" and place not in amounts]
        return not rest or any(map(TOTAL.fullmatch, rest))

    def _decide(self, cell: Ambiguous, number: int, name: str, hints: Hints) -> Any:
        conventions = self._readers[name].conventions or {hints.date_order or ""} & cell.readings.keys()
        value = cell.readings[next(iter(conventions))] if len(conventions) == 1 else BadCell(cell.problem)
        if isinstance(value, BadCell):
            raise self._part.refusal(number, name, f"{shown(cell.text)} {value}")
        return value
