"""Which sheets the workbook has."""

from collections.abc import Iterator

from billing.ledger.tables import ADJUSTING, EntryKind, LedgerTotal
from billing.runtime import Runtime
from billing.settings.books import LanguageCode
from billing.store.transaction import Transaction
from reports import details
from reports.revenue import RevenueRequest, revenue_table
from reports.rows import table_of_records
from reports.scope import Scope
from reports.settlement import figures, frame_records, read_settlement, settlement_frame, summed_by
from reports.statement_check import statement_differences
from reports.timing import timing_table
from reports.vat_summary import has_vat
from reports.workbook.sheets import Book, streamed_book
from reports.workbook.summary import BY_DAY_HEADER, BY_DAY_TITLE, SummarySheet

_CATEGORY = ["business_model", "service_code"]
_DETAILS = {
    "Transactions": details.transactions,
    "Reversals": details.booked_reversals,
    "Payouts": details.booked_payouts,
    "Late entries": details.booked_late,
    "Open cases": details.open_cases,
    "Statement differences": statement_differences,
    "Timing": timing_table,
}


def stream_workbook(runtime: Runtime, scope: Scope, language: LanguageCode = "en") -> Iterator[bytes]:
    def fill(book: Book) -> None:
        with runtime.db.snapshot() as tx:
            _add_sheets(runtime, tx, scope, book)

    return streamed_book(fill, language)


def _add_sheets(runtime: Runtime, tx: Transaction, scope: Scope, book: Book) -> None:
    book.set_title(book.language.gettext("Settlement {days}", days=scope.label))
    zone, frame = runtime.settings.timezone, settlement_frame(tx, scope)
    by_day, by_category = frame_records(summed_by(frame, "day")), frame_records(summed_by(frame, *_CATEGORY))
    summary = SummarySheet(runtime, book)
    with_vat = has_vat(runtime, tx, scope)
    summary.write(tx, scope, read_settlement(runtime, tx, scope), with_vat)
    summary.add_charts(by_day)
    by_day_header = [*BY_DAY_HEADER, "vat"] if with_vat else BY_DAY_HEADER
    book.add_table(BY_DAY_TITLE, table_of_records(by_day_header, by_day, zone), charted=True)
    book.add_table(
        "By category", table_of_records([*_CATEGORY, "currency", *figures(with_vat)], by_category, zone)
    )
    for title, source in _DETAILS.items():
        book.add_table(title, source(runtime, tx, scope))
    if tx.first(
        LedgerTotal, *scope.days(LedgerTotal), LedgerTotal.c.kind.in_([*ADJUSTING, EntryKind.PAID_FROM_BANK])
    ):
        book.add_table("Adjustments", details.booked_adjustments(runtime, tx, scope))
    book.add_table("Revenue", revenue_table(runtime, tx, RevenueRequest(scope)))
