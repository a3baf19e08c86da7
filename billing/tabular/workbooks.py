"""Rows from the sheets of an XLSX workbook."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, NamedTuple

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from billing.tabular import errors
from billing.tabular.columns import Cell
from billing.tabular.errors import UnreadableFile
from billing.tabular.sheet_xml import Survey, surveyed

_OTHER_FORMAT = "is a zip file, but not an XLSX workbook; unpack it, or save it as XLSX or CSV"


def is_workbook(start: bytes) -> bool:
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnreadableFile("is an old XLS workbook, or has a password; save it as plain XLSX or CSV")
    return start.startswith(b"PK\x03\x04")


class SourceSheet(NamedTuple):
    name: str
    rows: Iterator[Sequence[Cell]] | None
    """From the first. None if the sheet is hidden."""
    hidden_rows: frozenset[int] = frozenset()
    strays: Sequence[str] = ()


def sheets(file: IO[bytes]) -> Iterator[SourceSheet]:
    """All but the empty ones."""
    with _refusing_damage():
        _check_archive(file)
        with surveyed(file) as (readable, surveys):
            workbook = CalamineWorkbook.from_filelike(readable)
    with workbook:
        for about in workbook.sheets_metadata:
            if about.visible != SheetVisibleEnum.Visible:
                yield SourceSheet(about.name, None)
            elif about.typ == SheetTypeEnum.WorkSheet:
                with _refusing_damage():
                    sheet = workbook.get_sheet_by_name(about.name)
                survey = surveys.get(about.name, Survey())
                if sheet.start is not None:
                    yield SourceSheet(about.name, _rows(sheet), frozenset(survey.hidden_rows), survey.strays)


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


def _check_archive(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > errors.MAX_BYTES:
            raise errors.too_large()
        if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
            raise UnreadableFile(_OTHER_FORMAT)
