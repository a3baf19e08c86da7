"""Every report in every format, as a stream of bytes: for downloads, commands and the scheduler alike."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

from billing.errors import InvalidInput
from billing.ledger.accounts import known_receivables
from billing.runtime import Runtime
from billing.sentences import say
from billing.settings.books import LanguageCode
from billing.spelling import one_of
from reports.csv_export import CsvFormat, stream_csv
from reports.details import settlement_rows, transactions
from reports.gbat10 import gbat10
from reports.journal import journal
from reports.scope import Scope
from reports.settlement import build_settlement
from reports.text_table import settlement_table

Report = Literal["settlement", "transactions", "journal"]
Format = Literal["table", "json", "xlsx", CsvFormat]

JournalFormat = Literal[CsvFormat, "gbat10"]
AnyFormat = Literal[Format, JournalFormat]

CSV = "text/csv; charset=utf-8"
_TABLES = {"settlement": settlement_rows, "transactions": transactions}
_FORMATS = {
    "settlement": get_args(Format),
    "transactions": get_args(CsvFormat),
    "journal": get_args(JournalFormat),
}
FILE_TYPES = {
    "table": (".txt", "text/plain; charset=utf-8"),
    "json": (".json", "application/json"),
    "csv": (".csv", CSV),
    "csv-no": ("-no.csv", CSV),
    "gbat10": ("-gbat10.csv", "text/csv; charset=iso-8859-1"),
    "xlsx": (".xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
}


class Export(NamedTuple):
    content: Iterator[bytes]
    """Nothing is read before this is."""
    filename: str
    content_type: str


def export(
    runtime: Runtime,
    report: Report,
    scope: Scope,
    file_format: AnyFormat,
    currency: str | None = None,
    language: LanguageCode = "en",
) -> Export:
    """`currency` narrows the journal."""
    if file_format not in _FORMATS[report]:
        *others, last = _FORMATS[report]
        raise InvalidInput(
            "format",
            say(
                "must be {others} or {last} for the {report}",
                others=", ".join(others),
                last=last,
                report=report,
            ),
        )
    if language != "en" and file_format != "xlsx":
        raise InvalidInput("language", "goes only with the workbook; choose the format xlsx")
    scope.check_names(runtime)
    if currency is not None:
        currency = _known_currency(runtime, currency.upper())
        if report != "journal":
            raise InvalidInput("currency", "goes only with the journal")
    ending, content_type = FILE_TYPES[file_format]
    name = "-".join(filter(None, (report, scope.label, currency)))
    return Export(
        _content(runtime, report, scope, file_format, currency, language), name + ending, content_type
    )


def _known_currency(runtime: Runtime, currency: str) -> str:
    with runtime.db.read() as tx:
        known = sorted({item.currency for item in known_receivables(runtime, tx)})
    if currency not in known:
        raise InvalidInput("currency", one_of(currency, known))
    return currency


def _content(
    runtime: Runtime,
    report: Report,
    scope: Scope,
    file_format: AnyFormat,
    currency: str | None,
    language: LanguageCode,
) -> Iterator[bytes]:
    if file_format == "table":
        yield settlement_table(build_settlement(runtime, scope)).encode()
    elif file_format == "json":
        yield build_settlement(runtime, scope).model_dump_json(indent=2).encode() + b"\n"
    elif file_format == "xlsx":
        from reports.workbook.build import stream_workbook

        yield from stream_workbook(runtime, scope, language)
    elif file_format == "gbat10":
        yield gbat10(runtime, scope, currency)
    else:
        with runtime.db.snapshot() as tx:
            is_journal = report == "journal"
            rows = (
                journal(runtime, tx, scope, currency) if is_journal else _TABLES[report](runtime, tx, scope)
            )
            yield from stream_csv(*rows, file_format)
