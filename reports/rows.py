"""The one shape in which CSV files and worksheets get their rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from billing.money import to_major
from billing.store.transaction import Transaction

AMOUNT_COLUMNS = frozenset(
    {"gross", "reversed", "fees", "net", "opening", "payouts", "closing", "debit", "credit"}
    | {"amount", "our_amount", "their_amount", "fee", "our_fee", "intro_amount", "coming_amount"}
    | {"vat", "goodwill", "without_vat", "paid_from_bank", "adjustments", "stated", "paid", "difference"}
    | {"earned", "deferred"}
)


class ReportTable(NamedTuple):
    """A cell is text, a count, a Decimal amount, a date, a local datetime or None."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]


def table(header: Sequence[str], stored: Iterable[Sequence[Any]], zone: ZoneInfo) -> ReportTable:
    """Turns minor units to major ones and UTC to local time, knowing the columns by their names."""

    def local(moment: datetime) -> datetime:
        return moment.astimezone(zone)

    conversions = [
        (index, to_major if name in AMOUNT_COLUMNS else local)
        for index, name in enumerate(header)
        if name in AMOUNT_COLUMNS or name.endswith("_at")
    ]

    def rows() -> Iterator[list[object]]:
        for row in map(list, stored):
            for index, convert in conversions:
                if row[index] is not None:
                    row[index] = convert(row[index])
            yield row

    return ReportTable(header, rows())


def table_of_records(
    header: Sequence[str], records: Iterable[Mapping[str, Any]], zone: ZoneInfo
) -> ReportTable:
    return table(header, ([record[name] for name in header] for record in records), zone)


def table_of_query(tx: Transaction, statement: sa.Select[*tuple[Any, ...]], zone: ZoneInfo) -> ReportTable:
    return table(statement.selected_columns.keys(), tx.stream(statement), zone)
