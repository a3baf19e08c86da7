"""CSV that spreadsheets open safely: plain for programs, and a variant for Norwegian Excel."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import chain, islice
from typing import Any, Literal

from billing.sentences import Sentence

CsvFormat = Literal["csv", "csv-no"]

_CHUNK_ROWS = 1000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]").match
_PHONE_NUMBER = re.compile(r"\+[0-9]+").fullmatch
# A spreadsheet that expects semicolons ignores our quotes, and starts a new cell inside the text.
_INNER_FORMULA = re.compile(r'([;\t\r\n])(?=[ "]*[=+\-@])')
# What Excel would turn into a number, a date or a time. Only a short whole number comes through whole.
_CONVERTIBLE = re.compile(r"(?![1-9][0-9]{0,10}\Z)[ (]*[0-9][0-9 .,:/%()Ee+-]*").fullmatch


def _plain_text(text: str) -> str:
    if ";" in text or not text.isprintable():
        text = _INNER_FORMULA.sub(r"\1'", text)
    return f"'{text}" if _FORMULA(text) and not _PHONE_NUMBER(text) else text


def _excel_text(text: str) -> str:
    return f"'{text}" if _FORMULA(text) or _CONVERTIBLE(text) else text


_WRITERS: dict[CsvFormat, dict[type, Callable[[Any], str]]] = {
    "csv": {
        str: _plain_text,
        Sentence: _plain_text,
        datetime: lambda moment: moment.isoformat(timespec="seconds"),
    },
    "csv-no": {
        str: _excel_text,
        Sentence: _excel_text,
        datetime: lambda moment: moment.isoformat(" ", "seconds")[:19],
        Decimal: lambda amount: str(amount).replace(".", ","),
    },
}


def stream_csv(
    header: Sequence[str], rows: Iterable[Sequence[object]], csv_format: CsvFormat = "csv"
) -> Iterator[bytes]:
    writers = _WRITERS[csv_format]
    mark, delimiter = (codecs.BOM_UTF8, ";") if csv_format == "csv-no" else (b"", ",")
    remaining = chain([header], rows)
    while chunk := list(islice(remaining, _CHUNK_ROWS)):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(
            [write(value) if (write := writers.get(type(value))) else value for value in row] for row in chunk
        )
        yield mark + text.getvalue().encode()
        mark = b""
