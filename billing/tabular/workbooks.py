"""Rows from the sheets of an XLSX workbook."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from billing.tabular import errors
from billing.tabular.columns import Cell
from billing.tabular.errors import UnreadableFile
from billing.tabular.formula_errors import errors_as_text

MAX_CELLS = 50_000_000
"""A sheet is held as a full rectangle, so one far-off cell could take all memory."""

_CHUNK = 2**20
_FILLED_CELL = re.compile(rb"""r\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,10})["'][^<>]{0,200}(?<!/)>""")
_OTHER_FORMAT = "is a zip file, but not an XLSX workbook; unpack it, or save it as XLSX or CSV"


def is_workbook(start: bytes) -> bool:
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnreadableFile("is an old XLS workbook, or has a password; save it as plain XLSX or CSV")
    return start.startswith(b"PK\x03\x04")


def sheets(file: IO[bytes]) -> Iterator[tuple[str, Iterator[Sequence[Cell]]]]:
    """Each visible sheet's name, and its rows from the first."""
    with _refusing_damage():
        _check_limits(file)
        with errors_as_text(file) as readable:
            workbook = CalamineWorkbook.from_filelike(readable)
    with workbook:
        for about in workbook.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                with _refusing_damage():
                    sheet = workbook.get_sheet_by_name(about.name)
                if sheet.start is not None:
                    yield about.name, _rows(sheet)


def _rows(sheet: CalamineSheet) -> Iterator[Sequence[Cell]]:
    if sheet.height > errors.MAX_ROWS + 1000:
        raise errors.too_many_rows()
    with _refusing_damage():
        for row in sheet.iter_rows():
            # TRUE must not pass for the amount 1.
            yield [str(cell).upper() if isinstance(cell, bool) else cell for cell in row]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (UnreadableFile, GeneratorExit, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # the parser's panics are not Exceptions
        raise UnreadableFile("is a damaged workbook; download or save it again") from error


def _check_limits(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > errors.MAX_BYTES:
            raise errors.too_large()
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise UnreadableFile(_OTHER_FORMAT)
        for member in archive.infolist():
            # Reading it also proves its declared size: a longer one fails its checksum.
            with archive.open(member) as content:
                _check_extent(content)


def _check_extent(content: IO[bytes]) -> None:
    width = height = 0
    tail = b""
    while chunk := content.read(_CHUNK):
        if cells := _FILLED_CELL.findall(tail + chunk):
            letters, numbers = zip(*cells, strict=True)
            width = max(width, *map(_column_number, set(letters)))
            height = max(height, *map(int, set(numbers)))
        if width * height > MAX_CELLS:
            raise UnreadableFile(
                f"has a sheet of more than {MAX_CELLS:,} cells; clear the far cells, or save it as CSV"
            )
        tail = chunk[-256:]


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number
