"""What the workbook parser does not tell or cannot take: hidden rows, error cells and far-off cells."""

import re
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO

from defusedxml import ElementTree

from billing.sentences import Count, say
from billing.tabular import errors
from billing.tabular.errors import UnreadableFile
from billing.tabular.headings import MAX_COLUMNS, SEARCHED_ROWS

MAX_CELLS = 50_000_000
"""A sheet is held as a full rectangle, so one far-off cell could take all memory."""

_SMALL_SHEET = 1_000_000
_FAR_COLUMNS, _FAR_ROWS = 10, 1000
_CHUNK = 2**20
_LONGEST_CELL = 2**18
_PLACE = rb"""r\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,10})["'][^<>]{0,200}(?<!/)>"""
_FILLED_CELL = re.compile(_PLACE)
_WHOLE_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]{0,200}?" + _PLACE + rb".*?</(?:\w+:)?c>", re.DOTALL)
_ERROR_TYPE = re.compile(rb"""t=(["'])e\1(?=[^<>]{0,200}>)""")
_HIDDEN_ROW = re.compile(rb"""row(?=[^<>]{0,300}\shidden=["'](?:1|true))[^<>]{0,300}?\sr=["']([0-9]{1,10})""")


@dataclass
class Survey:
    """Of one file in the workbook."""

    width: int = 0
    height: int = 0
    cells: int = 0
    rows: int = 0
    has_errors: bool = False
    hidden_rows: set[int] = field(default_factory=set)
    strays: list[str] = field(default_factory=list)
    """The cells that are left out, such as XFD9."""


@contextmanager
def surveyed(workbook: IO[bytes]) -> Iterator[tuple[IO[bytes], dict[str, Survey]]]:
    """The workbook, or a mended copy of it, and each sheet's survey by the sheet's name."""
    with zipfile.ZipFile(workbook) as archive, tempfile.TemporaryFile() as copy:
        surveys = {name: _survey(archive, name) for name in archive.namelist()}
        if sum(survey.rows for survey in surveys.values()) > errors.MAX_ROWS + 1000:
            raise errors.too_many_rows()
        readable, extents = workbook, list(surveys.values())
        if any(survey.has_errors or _is_sparse(survey) for survey in extents):
            readable, extents = copy, _mend(archive, surveys, copy)
        if any(survey.width * survey.height > MAX_CELLS for survey in extents):
            raise UnreadableFile(
                say(
                    "has a sheet of more than {most} cells; clear the far cells, or save it as CSV",
                    most=Count(MAX_CELLS),
                )
            )
        by_file = {PurePosixPath(name).name.lower(): survey for name, survey in surveys.items()}
        by_sheet = {sheet: by_file.get(file, Survey()) for sheet, file in _files_of_sheets(archive).items()}
        readable.seek(0)
        yield readable, by_sheet


def _survey(archive: zipfile.ZipFile, name: str) -> Survey:
    """Reading it also proves its declared size: a longer one fails its checksum."""
    survey = Survey()
    for piece in _pieces(archive, name):
        if cells := _FILLED_CELL.findall(piece):
            letters, numbers = map(set, zip(*cells, strict=True))
            survey.width = max(survey.width, *map(_column_number, letters))
            survey.height = max(survey.height, *map(int, numbers))
            survey.cells += len(cells)
            survey.rows += len(numbers) * _is_sheet(name)
        if _is_sheet(name):
            survey.has_errors |= _ERROR_TYPE.search(piece) is not None
            if b"hidden=" in piece:
                survey.hidden_rows.update(map(int, _HIDDEN_ROW.findall(piece)))
    return survey


def _is_sheet(name: str) -> bool:
    return "worksheets/" in name.lower()


def _is_sparse(survey: Survey) -> bool:
    return survey.width * survey.height > max(_SMALL_SHEET, 20 * survey.cells)


def _mend(archive: zipfile.ZipFile, surveys: dict[str, Survey], file: IO[bytes]) -> list[Survey]:
    """The parser gives an error cell as an empty one, so those become text. Returns the copy's surveys."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name, survey in surveys.items():
            pieces = _without_strays(archive, name, survey) if _is_sparse(survey) else _pieces(archive, name)
            with copy.open(name, "w") as member:
                for piece in pieces:
                    member.write(_ERROR_TYPE.sub(b't="str"', piece) if survey.has_errors else piece)
    with zipfile.ZipFile(file) as mended:
        return [_survey(mended, name) if _is_sparse(survey) else survey for name, survey in surveys.items()]


def _without_strays(archive: zipfile.ZipFile, name: str, survey: Survey) -> Iterator[bytes]:
    """A stray stands far to the right of any heading, or alone and far below the other rows."""
    width, in_row = 0, Counter[int]()
    for piece in _pieces(archive, name):
        for letters, number in _FILLED_CELL.findall(piece):
            in_row[int(number)] += 1
            if int(number) <= SEARCHED_ROWS and _column_number(letters) <= MAX_COLUMNS:
                width = max(width, _column_number(letters))
    height = max((row for row, count in in_row.items() if count > 1), default=0)

    def kept(cell: re.Match[bytes]) -> bytes:
        if _column_number(cell[1]) <= width + _FAR_COLUMNS and int(cell[2]) <= height + _FAR_ROWS:
            return cell[0]
        survey.strays.append((cell[1] + cell[2]).decode())
        return b""

    return (_WHOLE_CELL.sub(kept, piece) for piece in _pieces(archive, name))


def _files_of_sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    def elements(ending: str) -> list[dict[str, str]]:
        name = next(name for name in archive.namelist() if name.lower().endswith(ending))
        tags = ElementTree.fromstring(archive.read(name)).iter()
        return [{key.rpartition("}")[2].lower(): value for key, value in tag.items()} for tag in tags]

    targets = {tag.get("id"): tag.get("target", "") for tag in elements("workbook.xml.rels")}
    sheets = [tag for tag in elements("workbook.xml") if {"name", "id"} <= tag.keys()]
    return {tag["name"]: PurePosixPath(targets.get(tag["id"], "")).name.lower() for tag in sheets}


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Cut between cells."""
    with archive.open(name) as member:
        rest = b""
        while chunk := member.read(_CHUNK):
            rest += chunk
            last = max(rest.rfind(b"</c>"), rest.rfind(b":c>") - 1)
            end = last + 4 if last >= 0 else 0
            if len(rest) - end > _LONGEST_CELL:
                end = max(rest.rfind(b">") + 1, len(rest) - _LONGEST_CELL)
            yield rest[:end]
            rest = rest[end:]
        yield rest


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = number * 26 + letter - ord("A") + 1
    return number
