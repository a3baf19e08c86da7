"""The revenue report in each format."""

from collections.abc import Iterator

from billing.errors import InvalidInput
from billing.money import format_amount
from billing.runtime import Runtime
from billing.settings.books import LanguageCode
from reports.csv_export import stream_csv
from reports.exports import FILE_TYPES, Export, Format
from reports.revenue import FIGURES, Revenue, RevenueRequest, read_revenue, revenue_table
from reports.text_table import text_table
from reports.translation.language import Language
from reports.workbook.sheets import Book, english_heading, streamed_book, worded


def export_revenue(
    runtime: Runtime, asked: RevenueRequest, file_format: Format, language: LanguageCode = "en"
) -> Export:
    if language != "en" and file_format in ("json", "table"):
        raise InvalidInput("language", "goes only with a file; choose the format xlsx, csv or csv-no")
    asked.scope.check_names(runtime)
    ending, content_type = FILE_TYPES[file_format]
    name = f"revenue-by-{asked.by}-{asked.scope.label}{ending}"
    return Export(_content(runtime, asked, file_format, language), name, content_type)


def _content(runtime: Runtime, asked: RevenueRequest, chosen: Format, code: LanguageCode) -> Iterator[bytes]:
    if chosen == "json" or chosen == "table":
        with runtime.db.snapshot() as tx:
            report = read_revenue(runtime, tx, asked)
        yield (report.model_dump_json() + "\n" if chosen == "json" else _as_text(report)).encode()
        return
    with runtime.db.snapshot() as tx:
        table, language = revenue_table(runtime, tx, asked), Language(code)

    def fill(book: Book) -> None:
        book.set_title(language.gettext("Revenue"))
        book.add_table("Revenue", table)

    if chosen == "xlsx":
        yield from streamed_book(fill, code)
    else:
        translated = [language.gettext(english_heading(name)) for name in table.header]
        yield from stream_csv(table.header if code == "en" else translated, worded(table, language), chosen)


def _as_text(report: Revenue) -> str:
    rows = [
        [
            f"{row.month} (history)" if row.is_history else row.month,
            getattr(row, report.by, "(all)"),
            row.currency,
            *(format_amount(getattr(row, name)) for name in FIGURES),
        ]
        for row in sorted(
            [*report.rows, *report.totals], key=lambda row: (row.month, row.currency, row.is_history)
        )
    ]
    title = f"Revenue {report.first_day} to {report.last_day} ({report.timezone})\n\n"
    table = text_table([report.every, report.by, "currency", *FIGURES], rows, figures=len(FIGURES))
    return title + (table if rows else "Nothing is booked.\n")
