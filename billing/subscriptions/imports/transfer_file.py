"""The file in which subscribers leave one installation and enter another."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, tzinfo
from enum import StrEnum
from typing import IO, Any

from billing.tabular.cells import CellReader
from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.errors import BadCell, UnknownColumns, UnreadableFile, shown
from billing.tabular.reading import read_table
from billing.tabular.table import Table, TableRow


class RowKind(StrEnum):
    SUBSCRIPTION = "subscription"
    STOP = "stop"


_KINDS = {
    "row_kind": Kind.TEXT,
    "msisdn": Kind.PHONE,
    **dict.fromkeys(("status", "plan", "description"), Kind.TEXT),
    "amount": Kind.AMOUNT,
    **dict.fromkeys(("currency", "interval"), Kind.TEXT),
    **dict.fromkeys(("next_charge_on", "anchored_on", "paid_ends_on"), Kind.DAY),
    **dict.fromkeys(("gateway", "text", "metadata", "keyword", "config", "consent"), Kind.TEXT),
    **dict.fromkeys(("product_category", "service_code", "age", "reference", "consent_id"), Kind.ID),
    **dict.fromkeys(("consented_at", "ended_at"), Kind.MOMENT),
    "cancel_reason": Kind.TEXT,
    **dict.fromkeys(("cancel_on", "resume_on", "trial_ends_on", "remind_on"), Kind.DAY),
    "intro_amount": Kind.AMOUNT,
    "intro_periods_left": Kind.ID,
    "coming_amount": Kind.AMOUNT,
    "coming_interval": Kind.TEXT,
    "coming_on": Kind.DAY,
    "vat_class": Kind.ID,
    "coming_agreed": Kind.TEXT,
    "kept_from": Kind.DAY,
    "earlier_product": Kind.TEXT,
}
HEADER = list(_KINDS)
_LAYOUT = Layout(
    tuple(
        Column(
            name,
            kind,
            ("phone number",) if name == "msisdn" else (),
            required=name in ("row_kind", "msisdn"),
            digits=5 if name == "service_code" else 0,
        )
        for name, kind in _KINDS.items()
    )
)
# What a CSV export puts before anything that a spreadsheet would take for a formula.
_GUARD = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=[ "]*[=+\-@])""")
_FREE_TEXTS = ("plan", "description", "text", "keyword", "config", "reference", "consent_id")
# Taken for quoting, guarded in a way that stays, tidied with the lines, or decoded by a workbook's reader.
_FRAGILE = re.compile(r'^["(]|  |_x')


def read_transfer(file: IO[bytes], zone: tzinfo, hints: Hints) -> Table | None:
    """None for a file that is not an export of ours."""
    if not hints.columns.keys() <= _KINDS.keys():
        return None
    try:
        table = read_table(file, _LAYOUT, zone, hints)
    except UnknownColumns:
        return None
    for column in (column for part in table.parts for column in part.unread):
        if not hints.ignores(column.heading):
            heading = shown(column.heading)
            raise UnreadableFile(f"an export has no column {heading}; pass it over with --ignore {heading}")
    return table


def values_of(row: TableRow) -> dict[str, Any]:
    return dict(_plain_values(row))


def _plain_values(row: TableRow) -> Iterator[tuple[str, Any]]:
    for name, value in row.values.items():
        if value is not None:
            plain = _GUARD.sub("", value) if isinstance(value, str) else getattr(value, "amount", value)
            yield name, _unquoted(plain) if name in _FREE_TEXTS else plain


def _unquoted(text: str) -> str:
    with suppress(ValueError):
        return str(json.loads(text)) if text.startswith('"') else text
    return text


def as_cells(records: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A text that reading would tidy or refuse is written as a JSON string, and so comes back exact."""
    readers = {name: CellReader(Column(name, _KINDS[name]), name, UTC, "NO") for name in _FREE_TEXTS}
    for record in records:
        fragile = [name for name, reader in readers.items() if not _survives(record[name], reader)]
        yield record | {
            name: _as_json(record[name]) for name in ("metadata", "earlier_product", *fragile) if record[name]
        }


def _survives(text: str | None, reader: CellReader) -> bool:
    if text is None:
        return True
    if _FRAGILE.search(text) or _GUARD.search(text) or not text.isprintable():
        return False
    with suppress(BadCell):
        return bool(reader[text] == text)
    return False


def _as_json(value: object) -> str:
    """With nothing in it that a guard or a reader changes."""
    text = json.dumps(value, separators=(",", ":"))
    return text.replace(";", r"\u003b").replace("  ", r" \u0020").replace("_x", r"\u005fx")
