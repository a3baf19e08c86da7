"""Worksheets that are written row by row, so that memory stays flat."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import xlsxwriter

from billing.settings.books import LanguageCode
from reports.rows import Table
from reports.translation.language import Language
from reports.workbook.cells import AMOUNT, COUNT, DAY, MOMENT, TEXT, number_format, stored_rows

MAX_ROWS = 1_048_576
"""Excel's limit for one sheet."""

INK, MUTED = "#1F3A5F", "#5F6B7A"
# Excel takes the marks in a number from the reader's own settings, but not the order of a date.
_LOCAL_FORMATS = {("nb", DAY): "dd\\.mm\\.yyyy", ("nb", MOMENT): "dd\\.mm\\.yyyy hh:mm:ss"}
_CODES = ("kind", "method", "outcome", "reason", "type")
_WIDTHS = {AMOUNT: 15, COUNT: 10, DAY: 13, MOMENT: 21}
_WIDEST_TEXT, _WIDEST_DETAIL = 60, 150
_MEASURED_ROWS = 2000
_ROWS_A_BATCH = 500
_FILTER_BUTTON = 5
_HEADINGS = {
    "msisdn": "Phone number",
    "vat": "VAT",
    "without_vat": "Without VAT",
    "age_days": "Age in days",
    "gateway_ref": "Gateway's id",
    "billed_count": "Payments",
    "reversed_count": "Reversals",
}


def english_heading(name: str) -> str:
    return _HEADINGS.get(name) or name.replace("_", " ").capitalize()


class Book:
    def __init__(self, workbook: xlsxwriter.Workbook, language: Language) -> None:
        self.workbook, self.language = workbook, language
        self._title = ""

    def heading(self, name: str) -> str:
        return self.language.gettext(english_heading(name))

    def _width(self, name: str, values: Iterable[object]) -> float:
        width: float | None = _WIDTHS.get(number_format(name))
        if width is None:
            longest = max((len(str(value)) for value in values if value is not None), default=0)
            # A width counts digits, and capitals are wider.
            width = min(longest * 1.15 + 3, _WIDEST_DETAIL if name == "detail" else _WIDEST_TEXT)
        return max(width, len(self.heading(name)) + _FILTER_BUTTON)

    def set_title(self, title: str) -> None:
        """Printed at the foot of every page of the sheets that follow."""
        self._title = title
        self.workbook.set_properties({"title": title})

    def new_sheet(self, title: str) -> Any:
        sheet = self.workbook.add_worksheet(title)
        sheet.set_paper(9)  # A4
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_margins(left=0.4, right=0.4, top=0.5)
        page = self.language.gettext("Page {page} of {pages}", page="&P", pages="&N")
        sheet.set_footer(f"&L{self._title.replace('&', '&&')}: &A&R{page}")
        return sheet

    def cell_style(self, name: str, **more: Any) -> Any:
        kind = number_format(name)
        side = {"align": "right" if kind in (AMOUNT, COUNT) else "left"}
        shown = _LOCAL_FORMATS.get((self.language.code, kind), kind)
        return self.workbook.add_format({"num_format": shown, "indent": 1} | side | more)

    def write_header(self, sheet: Any, row: int, header: Sequence[str], **more: Any) -> None:
        sheet.set_row(row, 20)
        for column, name in enumerate(header):
            look = {"bold": True, "font_color": "white", "bg_color": INK, "valign": "vcenter"}
            sheet.write_string(row, column, self.heading(name), self.cell_style(name, **look | more))

    def add_table(self, title: str, table: Table) -> None:
        """Continues on `Title 2`, `Title 3` and so on, when a sheet is full."""
        title, rows = self.language.gettext(title), self._worded(table)
        for number in count(1):
            fitting = islice(rows, MAX_ROWS - 1)
            first_rows = list(islice(fitting, _MEASURED_ROWS))
            if not first_rows and number > 1:
                return
            sheet = self._table_sheet(title if number == 1 else f"{title} {number}", table.header, first_rows)
            if not first_rows:
                sheet.write_string(
                    1,
                    0,
                    self.language.gettext("None"),
                    self.cell_style("note", italic=True, font_color=MUTED),
                )
                return
            last_row = _fill(sheet, table.header, chain(first_rows, fitting))
            sheet.autofilter(0, 0, last_row, len(table.header) - 1)

    def _worded(self, table: Table) -> Iterator[Sequence[object]]:
        """Codes and our own sentences are translated. What people and gateways wrote is not."""
        if self.language.code == "en":
            yield from table.rows
            return
        readers: dict[str, Callable[[str], str]] = dict.fromkeys(
            _CODES, lambda code: self.language.name_of(code) or code
        )
        readers["detail"] = self.language.told
        worded = [(at, readers[name]) for at, name in enumerate(table.header) if name in readers]
        for row in map(list, table.rows):
            for at, read in worded:
                row[at] = row[at] and read(str(row[at]))
            yield row

    def _table_sheet(self, title: str, header: Sequence[str], first_rows: Sequence[Sequence[object]]) -> Any:
        sheet = self.new_sheet(title)
        for column, name in enumerate(header):
            width = self._width(name, (row[column] for row in first_rows))
            sheet.set_column(column, column, width, self.cell_style(name))
        self.write_header(sheet, 0, header)
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        # These numbers are text on purpose, so Excel need not flag each one.
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        return sheet


def cell_writers(sheet: Any, header: Sequence[str]) -> list[Callable[..., object]]:
    """By the column and never by the value, so that no text is taken for a formula, a link or a number."""
    return [sheet.write_string if number_format(name) == TEXT else sheet.write_number for name in header]


def _fill(sheet: Any, header: Sequence[str], rows: Iterator[Sequence[object]]) -> int:
    """Cells take their column's format. Returns the last row's number."""
    writers, number = cell_writers(sheet, header), 0
    while batch := list(islice(rows, _ROWS_A_BATCH)):
        for row in stored_rows(header, batch):
            number += 1
            for column, value in enumerate(row):
                if value is not None and value != "":
                    writers[column](number, column, value)
    return number


@contextmanager
def writing_book(path: Path, language: LanguageCode = "en") -> Iterator[Book]:
    """Scratch files go beside `path`, and are the caller's to remove after a failure."""
    options = {"constant_memory": True, "use_zip64": True, "tmpdir": path.parent}
    workbook = xlsxwriter.Workbook(path, options)
    try:
        yield Book(workbook, Language(language))
        workbook.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None
    finally:
        for sheet in workbook.worksheets():
            sheet.row_data_fh.close()
