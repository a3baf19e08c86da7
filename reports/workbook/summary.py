"""The first sheet: totals, the roll-forward, what is still open, and a chart for each currency."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from string import ascii_uppercase
from typing import Any

from rvgsrust_xlsxwriter import Format

from billing.cases.tables import Case
from billing.ledger.posting import closing_of
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.periods.open_items import OpenItems
from reports.roll_forward import SIGNS, balances
from reports.rows import table_of_records
from reports.scope import Scope
from reports.settlement import FIGURES, Settlement, figures
from reports.statement_check import DIFFERENCE, statements_and_books
from reports.sums import AMOUNTS
from reports.vat_summary import VAT_HEADER, VatLine
from reports.workbook.cells import stored_rows
from reports.workbook.chart import CHART_ROWS, chart_by_day
from reports.workbook.sheets import INK, MUTED, Book

BY_DAY_TITLE = "By day"
BY_DAY_HEADER = ["day", "currency", *FIGURES]

Records = Sequence[Mapping[str, Any]]


class Summary:
    """Written from the top down, as every sheet must be."""

    def __init__(self, runtime: Runtime, book: Book) -> None:
        self._runtime, self._book = runtime, book
        self._language = book.language
        self._sheet = book.new_sheet(book.language.gettext("Summary"))
        self._sheet.set_screen_gridlines(False)
        self._sheet.set_portrait()
        for column, width in enumerate([30, 11, *[17] * 8]):
            self._sheet.set_column_width(column, width)
        self._row = 0

    def write(self, tx: Transaction, scope: Scope, settlement: Settlement, with_vat: bool) -> None:
        _, day = self._language.gettext, self._language.stored_day
        title = _("Settlement {first} to {last}", first=day(scope.first_day), last=day(scope.last_day))
        self._title(title, size=18)
        self._remark(f"{scope.merchant or _('All merchants')}, {scope.gateway or _('all gateway accounts')}.")
        self._remark(self._standing(tx, scope))

        totals = [dict(total, total=_("Booked")) for total in settlement.totals]
        self._section("Totals", ["total", "currency", *figures(with_vat)], totals)
        if settlement.late_count:
            late = self._language.number(settlement.late_count)
            self._remark(_("They include {count} entries for closed days; see Late entries.", count=late))

        if with_vat:
            self._section("VAT by code", VAT_HEADER, list(map(self._vat_row, settlement.vat_summary)))
            self._remark(_("Less reversals and goodwill refunds. What is unclassified is not zero-rated."))
        names = balances(settlement.roll_forward)
        accounts = [dict(row, account=f"{row.merchant} / {row.gateway}") for row in settlement.roll_forward]
        self._section("Owed by the gateways", ["account", "currency", *names], accounts)
        formula = " ".join(f"{SIGNS[name]} {self._book.heading(name)}" for name in names)
        self._remark(f"{formula.strip().capitalize()}.")

        compared = statements_and_books(tx, scope, settlement.roll_forward)
        self._section("Statements against our books", ["account", "currency", "source", *AMOUNTS], compared)
        if compared:
            self._remark(_("The sheets Statement differences and Timing add up to each difference."))

        self._section(
            "Still open", ["item", "currency", "count", "amount"], self._open(tx, scope, settlement)
        )
        self._remark(_("None of these amounts is in the figures above."))

    def add_charts(self, by_day: Records) -> None:
        """`by_day` is what that sheet holds, a currency at a time."""
        _, last = self._language.gettext, 1
        for currency, days in groupby(row["currency"] for row in by_day):
            first, last = last + 1, last + len(list(days))
            day, net = (
                f"'{_(BY_DAY_TITLE)}'!${column}${first}:${column}${last}"
                for column in (ascii_uppercase[BY_DAY_HEADER.index(name)] for name in ("day", "net"))
            )
            title = _("Net by day, {currency}", currency=currency)
            chart = chart_by_day(title, _("Net"), day, net, self._language.code)
            self._sheet.insert_chart(self._row + 1, 0, chart)
            self._row += CHART_ROWS + 1

    def _standing(self, tx: Transaction, scope: Scope) -> str:
        _, day = self._language.gettext, self._language.stored_day
        days = _("Days and times are those of {zone}.", zone=self._runtime.settings.timezone.key)
        if closing := closing_of(tx, scope.last_day):
            standing = _(
                "Closed on {day}: the figures are final.", day=day(self._runtime.local_day(closing.closed_at))
            )
        else:
            standing = _(
                "As of {day}. Not closed: the figures can still change.", day=day(self._runtime.local_day())
            )
        return f"{standing} {days}"

    def _vat_row(self, line: VatLine) -> dict[str, Any]:
        """A class's name is the organisation's own, and stays as it is."""
        name = self._language.term(line.name) if line.side == "fees" or not line.code else line.name
        return dict(line, name=name, percent=line.percent and self._language.decimal(line.percent))

    def _open(self, tx: Transaction, scope: Scope, settlement: Settlement) -> Records:
        items = OpenItems(self._runtime, tx, scope.first_day, scope.last_day)
        _, term = self._language.gettext, self._language.term
        rows = [
            dict(tally, item=_("Payments {status}", status=term(tally.status)))
            for tally in settlement.unsettled
        ]
        rows += [
            dict(tally, item=_("Reversals waiting"))
            for tally in items.waiting_reversals(*scope.owner(Reversal))
        ]
        if cases := tx.count(Case, items.cases(), *scope.owner(Case)):
            rows.append({"item": _("Open cases"), "currency": None, "count": cases, "amount": None})
        return rows

    def _section(self, title: str, header: Sequence[str], records: Records) -> None:
        self._row += 1
        self._title(self._language.gettext(title), size=13)
        self._book.write_header(self._sheet, self._row, header)
        self._row += 1
        table = table_of_records(header, records, self._runtime.settings.timezone)
        for row in stored_rows(header, list(table.rows)):
            is_result = "source" in header and row[header.index("source")] == DIFFERENCE
            for column, (name, value) in enumerate(zip(header, row, strict=True)):
                style = (
                    self._book.cell_style(name).set_bottom_border("thin").set_border_bottom_color("#D5DAE1")
                )
                if is_result or name in ("net", "closing"):
                    style.set_bold()
                shown = self._language.gettext(str(value)) if name == "source" else value
                self._sheet.write(self._row, column, shown, style)
            self._row += 1
        if not records:
            self._line(self._language.gettext("None"), self._style().set_italic().set_indent(1))

    def _title(self, text: str, size: int) -> None:
        self._line(text, self._style().set_bold().set_font_color(INK), size)

    def _remark(self, text: str) -> None:
        self._line(text, self._style().set_font_color(MUTED))

    def _style(self) -> Format:
        return self._book.workbook.add_format()

    def _line(self, text: str, style: Format, size: int = 11) -> None:
        self._sheet.set_row_height_pixels(self._row, size * 2)
        self._sheet.write(self._row, 0, text, style.set_font_size(size))
        self._row += 1
