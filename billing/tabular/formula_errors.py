"""What a spreadsheet shows in place of a value, such as #N/A after a lookup that found nothing."""

import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

_NAMES = (
    "DIV/0! N/A NAME? NULL! NUM! REF! VALUE! SPILL! CALC!",
    "I/T NAVN? VERDI!",
    "JAKO/0! PUUTTUU! NIMI? TYHJÄ! LUKU! VIITTAUS! ARVO!",
)
FORMULA_ERRORS = frozenset(f"#{name}" for names in _NAMES for name in names.split())

_CHUNK = 2**20
_LONGEST_TAG = 1024
_ERROR_TYPE = re.compile(rb"""t=(["'])e\1(?=[^<>]{0,200}>)""")


@contextmanager
def errors_as_text(workbook: IO[bytes]) -> Iterator[IO[bytes]]:
    """The parser gives an error cell as an empty one, so a workbook that has any is read from a copy."""
    with zipfile.ZipFile(workbook) as archive:
        names = dict.fromkeys(archive.namelist())
        sheets = [name for name in names if "worksheets/" in name.lower()]
        if not any(_ERROR_TYPE.search(piece) for name in sheets for piece in _pieces(archive, name)):
            workbook.seek(0)
            yield workbook
            return
        with tempfile.TemporaryFile() as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
                for name in names:
                    with copy.open(name, "w") as member:
                        for piece in _pieces(archive, name):
                            member.write(_ERROR_TYPE.sub(b't="str"', piece) if name in sheets else piece)
            file.seek(0)
            yield file


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Cut between tags."""
    with archive.open(name) as member:
        rest = b""
        while chunk := member.read(_CHUNK):
            rest += chunk
            end = max(rest.rfind(b">") + 1, len(rest) - _LONGEST_TAG)
            yield rest[:end]
            rest = rest[end:]
        yield rest
