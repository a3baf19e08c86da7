"""Every report in every format, as a stream of bytes: for downloads, commands and the scheduler alike."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from billing.errors import InvalidInput
from billing.runtime import Runtime
from reports.csv_export import CsvFormat, stream_csv
from reports.details import settlement_rows, transactions
from reports.journal import journal
from reports.scope import Scope
from reports.settlement import build_settlement
from reports.text_table import settlement_table

Report = Literal["settlement", "transactions", "journal"]
Format = Literal["table", "json", "xlsx", CsvFormat]

CSV = "text/csv; charset=utf-8"
_TABLES = {"settlement": settlement_rows, "transactions": transactions, "journal": journal}
_FILE_TYPES = {
    "table": (".txt", "text/plain; charset=utf-8"),
    "json": (".json", "application/json"),
    "csv": (".csv", CSV),
    "csv-no": ("-no.csv", CSV),
    "xlsx": (".xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
}


class Export(NamedTuple):
    content: Iterator[bytes]
    """Nothing is read before this is."""
    filename: str
    content_type: str


def export(runtime: Runtime, report: Report, scope: Scope, file_format: Format) -> Export:
    if report != "settlement" and file_format not in ("csv", "csv-no"):
        raise InvalidInput("format", f"must be csv or csv-no for the {report}")
    scope.check_names(runtime)
    ending, content_type = _FILE_TYPES[file_format]
    return Export(
        _content(runtime, report, scope, file_format), f"{report}-{scope.label}{ending}", content_type
    )


def _content(runtime: Runtime, report: Report, scope: Scope, file_format: Format) -> Iterator[bytes]:
    if file_format == "table":
        yield settlement_table(build_settlement(runtime, scope)).encode()
    elif file_format == "json":
        yield build_settlement(runtime, scope).model_dump_json(indent=2).encode() + b"\n"
    elif file_format == "xlsx":
        from reports.workbook.build import stream_workbook

        yield from stream_workbook(runtime, scope)
    else:
        with runtime.db.snapshot() as tx:
            yield from stream_csv(*_TABLES[report](runtime, tx, scope), file_format)
