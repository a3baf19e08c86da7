"""CSV that spreadsheets open safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice

from billing.money import to_major
from reports.settlement import FIGURES, GROUPING, Settlement

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_PHONE_NUMBER = re.compile(r"\+[0-9]+")


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    if isinstance(value, str) and _FORMULA.match(value) and not _PHONE_NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def stream_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    remaining = iter(rows)
    chunk: list[Sequence[object]] = [header]
    while chunk:
        text = io.StringIO()
        csv.writer(text).writerows([_cell(value) for value in row] for row in chunk)
        yield text.getvalue().encode()
        chunk = list(islice(remaining, 1000))


def settlement_csv(settlement: Settlement) -> Iterator[bytes]:
    """Amounts are in kroner or euros, with two decimals."""
    header = [*GROUPING, *FIGURES]
    amounts = ("gross", "reversed", "fees", "net")
    rows = (
        [to_major(getattr(row, name)) if name in amounts else getattr(row, name) for name in header]
        for row in settlement.rows
    )
    return stream_csv(header, rows)
