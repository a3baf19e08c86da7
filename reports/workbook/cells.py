"""What a column's name says of its cells: their format, and how their values are stored."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import Any

from reports.rows import AMOUNT_COLUMNS
from reports.workbook.libraries.protocol import Value

AMOUNT, COUNT, DAY, MOMENT, TEXT = "#,##0.00", "#,##0", "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss", "@"
_DAY_ZERO = date(1899, 12, 30).toordinal()
_LONGEST_TEXT = 32_767
"""Excel's limit for one cell, in UTF-16 units."""


def number_format(name: str) -> str:
    if name in AMOUNT_COLUMNS:
        return AMOUNT
    if name in ("count", "row", "age_days") or name.endswith("_count"):
        return COUNT
    if name.endswith("_at"):
        return MOMENT
    return DAY if name in ("day", "late_for") or name.endswith(("_on", "_from", "_end")) else TEXT


def stored_rows(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[Sequence[Value]]:
    """As text and floats, which a library writes sooner than dates and decimals."""
    return zip(*map(_stored_column, header, zip(*rows, strict=True)), strict=True)


def _stored_column(name: str, values: Sequence[Any]) -> Sequence[Value]:
    if (kind := number_format(name)) == TEXT:
        is_short = max(map(len, filter(None, values)), default=0) <= _LONGEST_TEXT // 2
        return [text or None for text in (values if is_short else map(_cut, values))]
    number = _moment if kind == MOMENT else _day if kind == DAY else float
    return [None if value is None else number(value) for value in values]


def _cut(text: str | None) -> str | None:
    return text and text.encode("utf-16-le")[: 2 * _LONGEST_TEXT].decode("utf-16-le", "ignore")


def _day(day: date) -> float:
    return float(day.toordinal() - _DAY_ZERO)


def _moment(local: datetime) -> float:
    seconds = local.hour * 3600 + local.minute * 60 + local.second + local.microsecond / 1e6
    return local.toordinal() - _DAY_ZERO + seconds / 86_400
