"""What we would have charged, beside what another system did charge."""

import json
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from datetime import date
from itertools import chain, islice
from operator import attrgetter
from tempfile import TemporaryFile
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field, TypeAdapter

from billing.chunks import in_chunks
from billing.errors import InvalidInput
from billing.facts import Method
from billing.money import format_amount
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.settings.books import LanguageCode
from billing.store.transaction import Transaction
from billing.subscriptions.external import charges_of
from billing.subscriptions.repository import Repository, observed_until
from billing.subscriptions.rules.external import ComparisonOutcome, compare
from billing.subscriptions.tables import Installation, Subscription
from reports.csv_export import stream_csv
from reports.exports import FILE_TYPES, Export, Format
from reports.rows import ReportTable, table
from reports.scope import EARLIEST, LATEST, Scope
from reports.text_table import text_table
from reports.workbook.sheets import Book, streamed_book

Counts = dict[ComparisonOutcome, int]

_AT_ONCE = 500
_SHOWN_AS_TEXT = 100


@dataclass(slots=True)
class ComparisonRow:
    msisdn: str
    subscription_id: str
    due_on: date
    our_amount: int | None
    their_amount: int | None
    outcome: ComparisonOutcome
    currency: str
    payment_id: str | None
    merchant: str
    gateway: str
    description: str


class Comparison(BaseModel):
    """The shape of the JSON, which is written row by row."""

    counts: Counts = Field(description="Of every outcome, whichever one is asked for")
    rows: list[ComparisonRow]


class ComparisonPage(NamedTuple):
    counts: Counts | None
    """Only the first page has them, since they take a pass over every subscriber."""
    rows: list[ComparisonRow]
    next_cursor: str | None


HEADER = [field.name for field in fields(ComparisonRow)]
_cells_of = attrgetter(*HEADER)


def comparison_rows(
    runtime: Runtime, tx: Transaction, scope: Scope, after: str = ""
) -> Iterator[ComparisonRow]:
    """By number, from the one that follows `after`."""
    for numbers in in_chunks(_numbers(runtime, tx, scope, after), _AT_ONCE):
        # Those at other accounts too, since a charge may be theirs.
        rows = [
            row
            for row in tx.where_in(Subscription, "msisdn", numbers)
            if scope.merchant in (None, row.merchant)
        ]
        subscribers = Repository(runtime, tx).read_whole(rows)
        charges = charges_of(tx, subscribers)
        for subscriber in sorted(subscribers, key=attrgetter("msisdn", "merchant")):
            for (row, day, _), amount, theirs, outcome in compare(subscriber, charges.get(subscriber, [])):
                if scope.first_day <= day <= scope.last_day and scope.gateway in (None, row.gateway):
                    yield ComparisonRow(
                        msisdn=row.msisdn,
                        subscription_id=row.id,
                        due_on=day,
                        our_amount=amount,
                        their_amount=theirs.amount if theirs else None,
                        outcome=outcome,
                        currency=row.currency,
                        payment_id=theirs.id if theirs else None,
                        merchant=row.merchant,
                        gateway=row.gateway,
                        description=row.description,
                    )


def _numbers(runtime: Runtime, tx: Transaction, scope: Scope, after: str) -> list[str]:
    """Of those who can have rows. An erased number is empty, and so follows no `after`."""
    if (installation := tx.first(Installation)) is None:
        return []
    paid_there = sa.select(Payment.c.subscription_id).where(Payment.c.method == Method.EXTERNAL)
    is_observed = Subscription.c.gateway.in_(list(observed_until(runtime, installation)))
    wanted = sa.select(Subscription.c.msisdn).where(
        *scope.owner(Subscription), is_observed | Subscription.c.id.in_(paid_there)
    )
    return sorted({number for (number,) in tx.stream(wanted) if number > after})


def comparison_page(
    runtime: Runtime, scope: Scope, outcome: ComparisonOutcome | None, after: str, size: int
) -> ComparisonPage:
    """A page ends with all of a number's rows, and that number is the cursor."""
    scope.check_names(runtime)
    counts, next_cursor = dict.fromkeys(ComparisonOutcome, 0), None
    shown: list[ComparisonRow] = []
    with runtime.db.snapshot() as tx:
        for row in comparison_rows(runtime, tx, scope, after):
            counts[row.outcome] += 1
            if outcome not in (None, row.outcome):
                continue
            if len(shown) < size or row.msisdn == shown[-1].msisdn:
                shown.append(row)
                continue
            next_cursor = shown[-1].msisdn
            if after:
                break
    return ComparisonPage(None if after else counts, shown, next_cursor)


def export_comparison(
    runtime: Runtime,
    scope: Scope,
    file_format: Format,
    outcome: ComparisonOutcome | None = None,
    language: LanguageCode = "en",
) -> Export:
    """`outcome` narrows the rows, and not the counts."""
    if language != "en" and file_format != "xlsx":
        raise InvalidInput("language", "goes only with the workbook; choose the format xlsx")
    scope.check_names(runtime)
    days = [str(day) for day in (scope.first_day, scope.last_day) if day not in (EARLIEST, LATEST)]
    name = "-".join(filter(None, ("comparison", scope.merchant, scope.gateway, *days, outcome)))
    ending, content_type = FILE_TYPES[file_format]
    return Export(_content(runtime, scope, file_format, outcome, language), name + ending, content_type)


def _content(
    runtime: Runtime,
    scope: Scope,
    file_format: Format,
    outcome: ComparisonOutcome | None,
    language: LanguageCode,
) -> Iterator[bytes]:
    # The counts come first and are known last, so the rows wait on disk.
    with TemporaryFile() as waiting:
        counts, batches = dict.fromkeys(ComparisonOutcome, 0), 0
        with runtime.db.snapshot() as tx:
            found = comparison_rows(runtime, tx, scope)
            while batch := list(islice(found, _AT_ONCE)):
                for row in batch:
                    counts[row.outcome] += 1
                pickle.dump([_cells_of(row) for row in batch if outcome in (None, row.outcome)], waiting)
                batches += 1
        waiting.seek(0)
        rows = (ComparisonRow(*cells) for _ in range(batches) for cells in pickle.load(waiting))
        if file_format == "json":
            yield from _as_json(counts, rows)
        elif file_format == "table":
            yield _as_text(counts, rows).encode()
        elif file_format == "xlsx":
            yield from _as_workbook(counts, _as_table(runtime, rows), language)
        else:
            yield from stream_csv(*_below_counts(counts, _as_table(runtime, rows)), file_format)


def _as_json(counts: Counts, rows: Iterator[ComparisonRow]) -> Iterator[bytes]:
    yield b'{"counts":%b,"rows":[' % json.dumps(counts, separators=(",", ":")).encode()
    adapter, comma = TypeAdapter(list[ComparisonRow]), b""
    while batch := list(islice(rows, _AT_ONCE)):
        yield comma + adapter.dump_json(batch)[1:-1]
        comma = b","
    yield b"]}\n"


def _as_text(counts: Counts, rows: Iterator[ComparisonRow]) -> str:
    def money(amount: int | None, currency: str) -> str | None:
        return None if amount is None else format_amount(amount, currency)

    lines = [
        [
            *(row.msisdn, row.subscription_id, row.due_on, row.outcome),
            *(money(amount, row.currency) for amount in (row.our_amount, row.their_amount)),
        ]
        for row in islice(rows, _SHOWN_AS_TEXT)
    ]
    parts = [text_table(["outcome", "count"], counts.items(), figures=1)]
    if lines:
        header = ["msisdn", "subscription_id", "due_on", "outcome", "our_amount", "their_amount"]
        parts.append(text_table(header, lines, figures=2))
    if next(rows, None):
        parts.append(f"The first {_SHOWN_AS_TEXT} rows are shown. The other formats have them all.\n")
    return "\n".join(parts)


def _as_table(runtime: Runtime, rows: Iterable[ComparisonRow]) -> ReportTable:
    cells = attrgetter(*(f"{name}.value" if name == "outcome" else name for name in HEADER))
    return table(HEADER, map(cells, rows), runtime.settings.timezone)


def _below_counts(counts: Counts, compared: ReportTable) -> ReportTable:
    """Still one table, so that any program reads it: a count's row has only `outcome` and `count`."""
    header = [*compared.header, "count"]
    counted = (
        [{"outcome": outcome.value, "count": count}.get(name) for name in header]
        for outcome, count in counts.items()
    )
    return ReportTable(header, chain(counted, ([*row, None] for row in compared.rows)))


def _as_workbook(counts: Counts, compared: ReportTable, language: LanguageCode) -> Iterator[bytes]:
    def fill(book: Book) -> None:
        book.set_title(book.language.gettext("Comparison"))
        counted = [(outcome.value, count) for outcome, count in counts.items()]
        book.add_table("Summary", ReportTable(["outcome", "count"], counted))
        book.add_table("Comparison", compared)

    return streamed_book(fill, language)
