"""Worksheets that are written row by row, so that memory stays flat."""

import errno
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice
from pathlib import Path

from rvgsrust_xlsxwriter import Format, Workbook, Worksheet

from billing.settings.books import LanguageCode
from reports.rows import Table
from reports.translation.language import Language
from reports.workbook.cells import AMOUNT, COUNT, DAY, MOMENT, number_format, stored_rows

MAX_ROWS = 1_048_576
"""Excel's limit for one sheet."""

INK, MUTED = "#1F3A5F", "#5F6B7A"
# Excel takes the marks in a number from the reader's own settings, but not the order of a date.
_LOCAL_FORMATS = {("nb", DAY): "dd\\.mm\\.yyyy", ("nb", MOMENT): "dd\\.mm\\.yyyy hh:mm:ss"}
_CODES = ("kind", "method", "outcome", "reason", "type")
_WIDTHS = {AMOUNT: 15, COUNT: 10, DAY: 13, MOMENT: 21}
_WIDEST_TEXT, _WIDEST_DETAIL = 60, 150
_MEASURED_ROWS = 2000
_ROWS_A_CALL = 500
"""Other threads wait while the library writes them."""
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
    def __init__(self, workbook: Workbook, language: Language) -> None:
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
        self.workbook.set_properties(title=title)

    def new_sheet(self, title: str, charted: bool = False) -> Worksheet:
        """A `charted` one stays in memory, where a chart can copy its figures.

        It must hold no text of a user's, since in memory the library takes `<r>…</r>` for markup.
        """
        sheet = self.workbook.add_worksheet(title, constant_memory=not charted)
        sheet.set_paper_size(9)  # A4
        sheet.set_landscape()
        sheet.set_print_fit_to_pages(1, 0)
        sheet.set_margins(left=0.4, right=0.4, top=0.5, bottom=0.75, header=0.3, footer=0.3)
        page = self.language.gettext("Page {page} of {pages}", page="&P", pages="&N")
        sheet.set_footer(f"&L{self._title.replace('&', '&&')}: &A&R{page}")
        return sheet

    def cell_style(self, name: str) -> Format:
        kind = number_format(name)
        style = self.workbook.add_format().set_align("right" if kind in (AMOUNT, COUNT) else "left")
        return style.set_indent(1).set_num_format(_LOCAL_FORMATS.get((self.language.code, kind), kind))

    def write_header(self, sheet: Worksheet, row: int, header: Sequence[str]) -> None:
        # Given a height in points, the library reads the whole sheet into memory when it closes.
        sheet.set_row_height_pixels(row, 27)
        for column, name in enumerate(header):
            style = self.cell_style(name).set_bold().set_font_color("#FFFFFF").set_background_color(INK)
            sheet.write(row, column, self.heading(name), style.set_vertical_align("vcenter"))

    def add_table(self, title: str, table: Table, charted: bool = False) -> None:
        """Continues on `Title 2`, `Title 3` and so on, when a sheet is full."""
        title, rows = self.language.gettext(title), self._worded(table)
        for number in count(1):
            fitting = islice(rows, MAX_ROWS - 1)
            first_rows = list(islice(fitting, _MEASURED_ROWS))
            if not first_rows and number > 1:
                return
            sheet = self.new_sheet(title if number == 1 else f"{title} {number}", charted)
            self._lay_out(sheet, table.header, first_rows)
            if not first_rows:
                style = self.cell_style("note").set_italic().set_font_color(MUTED)
                sheet.write(1, 0, self.language.gettext("None"), style)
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

    def _lay_out(
        self, sheet: Worksheet, header: Sequence[str], first_rows: Sequence[Sequence[object]]
    ) -> None:
        for column, name in enumerate(header):
            sheet.set_column_width(column, self._width(name, (row[column] for row in first_rows)))
            sheet.set_column_format(column, self.cell_style(name))
        self.write_header(sheet, 0, header)
        sheet.freeze_panes(1, 0)
        sheet.set_repeat_rows(0, 0)
        # These numbers are text on purpose, so Excel need not flag each one.
        sheet.ignore_error_range(0, 0, MAX_ROWS - 1, len(header) - 1, "number_stored_as_text")


def _fill(sheet: Worksheet, header: Sequence[str], rows: Iterator[Sequence[object]]) -> int:
    """Cells take their column's format, and text is never taken for a formula, a link or a number.

    Returns the last row's number.
    """
    last = 0
    while batch := list(islice(rows, _ROWS_A_CALL)):
        sheet.write_rows(last + 1, 0, list(map(list, stored_rows(header, batch))))
        last += len(batch)
    return last


@contextmanager
def writing_book(path: Path, language: LanguageCode = "en") -> Iterator[Book]:
    """Scratch files go beside `path`. They have no names, and go when the book does."""
    workbook = Workbook(str(path))
    workbook.set_tempdir(str(path.parent))
    workbook.use_zip_large_file(True)
    try:
        yield Book(workbook, Language(language))
        workbook.close()
    except BaseException as error:
        # A full disk makes the library panic, and a panic is not an Exception that callers would catch.
        if type(error).__name__ == "PanicException":
            raise OSError(errno.EIO, str(error), str(path)) from error
        raise
