"""Worksheets that are written row by row, so that memory stays flat."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import chain, count, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from billing.settings.books import LanguageCode
from reports.rows import ReportTable
from reports.translation.language import Language
from reports.workbook.cells import AMOUNT, COUNT, DAY, MOMENT, number_format, stored_rows
from reports.workbook.libraries.protocol import CellStyle, File, Sheet

MAX_ROWS = 1_048_576
"""Excel's limit for one sheet."""

INK, MUTED = "#1F3A5F", "#5F6B7A"
# Excel takes the marks in a number from the reader's own settings, but not the order of a date.
_LOCAL_FORMATS = {("nb", DAY): "dd\\.mm\\.yyyy", ("nb", MOMENT): "dd\\.mm\\.yyyy hh:mm:ss"}
_CODES = ("kind", "method", "outcome", "reason", "type", "is_history")
_WIDTHS = {AMOUNT: 15, COUNT: 10, DAY: 13, MOMENT: 21}
_WIDEST_TEXT, _WIDEST_DETAIL = 60, 150
_MEASURED_ROWS = 2000
_ROWS_A_BATCH = 500
"""Other threads wait while the fast library writes them."""
_FILTER_BUTTON = 5
_HEADINGS = {
    "msisdn": "Phone number",
    "vat": "VAT",
    "without_vat": "Without VAT",
    "age_days": "Age in days",
    "gateway_ref": "Gateway's id",
    "billed_count": "Payments",
    "reversed_count": "Reversals",
    "is_history": "Before the books",
}


def english_heading(name: str) -> str:
    return _HEADINGS.get(name) or name.replace("_", " ").capitalize()


def worded(table: ReportTable, language: Language) -> Iterator[Sequence[object]]:
    """Codes and our own sentences are translated. What people and gateways wrote is not."""
    if language.code == "en":
        yield from table.rows
        return
    readers: dict[str, Callable[[str], str]] = dict.fromkeys(
        _CODES, lambda code: language.name_of(code) or code
    )
    readers["detail"] = language.told
    translated = [(at, readers[name]) for at, name in enumerate(table.header) if name in readers]
    for row in map(list, table.rows):
        for at, read in translated:
            row[at] = row[at] and read(str(row[at]))
        yield row


class Book:
    def __init__(self, file: File, language: Language) -> None:
        self._file, self.language = file, language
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
        self._file.set_title(title)

    def new_sheet(self, title: str, is_table: bool, charted: bool = False) -> Sheet:
        sheet = self._file.add_sheet(title, charted)
        page = self.language.gettext("Page {page} of {pages}", page="&P", pages="&N")
        sheet.set_up_page(f"&L{self._title.replace('&', '&&')}: &A&R{page}", is_table)
        return sheet

    def look_of(self, name: str) -> CellStyle:
        kind = number_format(name)
        shown = _LOCAL_FORMATS.get((self.language.code, kind), kind)
        return CellStyle(shown, "right" if kind in (AMOUNT, COUNT) else "left")

    def write_header(self, sheet: Sheet, row: int, header: Sequence[str]) -> None:
        sheet.set_height(row, 27)
        for column, name in enumerate(header):
            look = self.look_of(name)._replace(bold=True, color="#FFFFFF", fill=INK)
            sheet.write(row, column, self.heading(name), look)

    def add_table(self, title: str, table: ReportTable, charted: bool = False) -> None:
        """Continues on `Title 2`, `Title 3` and so on, when a sheet is full."""
        title, rows = self.language.gettext(title), worded(table, self.language)
        for number in count(1):
            fitting = islice(rows, MAX_ROWS - 1)
            first_rows = list(islice(fitting, _MEASURED_ROWS))
            if not first_rows and number > 1:
                return
            sheet = self.new_sheet(title if number == 1 else f"{title} {number}", True, charted)
            self._fill(sheet, table.header, first_rows, fitting)

    def _fill(
        self,
        sheet: Sheet,
        header: Sequence[str],
        first_rows: Sequence[Sequence[object]],
        other_rows: Iterable[Sequence[object]],
    ) -> None:
        for column, name in enumerate(header):
            sheet.set_column(
                column, self._width(name, (row[column] for row in first_rows)), self.look_of(name)
            )
        self.write_header(sheet, 0, header)
        rows, last_row = chain(first_rows, other_rows), 0
        while batch := list(islice(rows, _ROWS_A_BATCH)):
            sheet.write_rows(last_row + 1, stored_rows(header, batch))
            last_row += len(batch)
        if last_row:
            sheet.add_filters(last_row, len(header) - 1)
        else:
            sheet.write(1, 0, self.language.gettext("None"), CellStyle(side="left", italic=True, color=MUTED))


def has_fast_library() -> bool:
    return find_spec("rvgsrust_xlsxwriter") is not None


def streamed_book(fill: Callable[[Book], object], language: LanguageCode = "en") -> Iterator[bytes]:
    """A workbook is a zip archive, so it is finished on disk before its first byte is given out."""
    with TemporaryDirectory(prefix="strex-billing-") as folder:
        path = Path(folder, "book.xlsx")
        with writing_book(path, language) as book:
            fill(book)
        with path.open("rb") as file:
            while chunk := file.read(1 << 18):
                yield chunk


@contextmanager
def writing_book(path: Path, language: LanguageCode = "en") -> Iterator[Book]:
    """Scratch files go beside `path`, and are the caller's to remove after a failure."""
    if has_fast_library():
        from reports.workbook.libraries.fast import writing
    else:
        from reports.workbook.libraries.portable import writing
    with writing(path) as file:
        yield Book(file, Language(language))
