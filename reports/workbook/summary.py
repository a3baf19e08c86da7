"""The first sheet: totals, the roll-forward, what is still open, and a chart for each currency."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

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
from reports.workbook.cells import COUNT, stored_rows
from reports.workbook.libraries.protocol import CHART_PIXELS, Cells, CellStyle, ChartByDay, Value
from reports.workbook.sheets import INK, MUTED, Book

BY_DAY_TITLE = "By day"
BY_DAY_HEADER = ["day", "currency", *FIGURES]
_CHART_ROWS = CHART_PIXELS[1] // 20
_CHART_DAYS = {"en": "d mmm", "nb": "dd\\.mm\\."}

Records = Sequence[Mapping[str, Any]]


class SummarySheet:
    """Written from the top down, as every sheet must be."""

    def __init__(self, runtime: Runtime, book: Book) -> None:
        self._runtime, self._book = runtime, book
        self._language = book.language
        self._sheet = book.new_sheet(book.language.gettext("Summary"), is_table=False)
        for column, width in enumerate([30, 11, *[17] * 8]):
            self._sheet.set_column(column, width)
        self._row = 0

    def write(self, tx: Transaction, scope: Scope, settlement: Settlement, with_vat: bool) -> None:
        _, day = self._language.gettext, self._language.stored_day
        title = _("Settlement {first} to {last}", first=day(scope.first_day), last=day(scope.last_day))
        self._line(title, CellStyle(bold=True, size=18, color=INK))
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
        self._remark(_("The figures above have neither added nor deducted these amounts."))

    def add_charts(self, by_day: Records) -> None:
        """`by_day` is what that sheet holds, a currency at a time."""
        _, first_row = self._language.gettext, 1
        for currency, records in groupby(by_day, itemgetter("currency")):
            names = ("day", "net")
            days, nets = (
                Cells(_(BY_DAY_TITLE), BY_DAY_HEADER.index(name), first_row, values)
                for name, values in zip(
                    names, zip(*self._stored(names, list(records)), strict=True), strict=True
                )
            )
            title, day_format = (
                _("Net by day, {currency}", currency=currency),
                _CHART_DAYS[self._language.code],
            )
            self._sheet.add_chart(
                self._row + 1, ChartByDay(title, _("Net"), days, nets, day_format, COUNT, INK)
            )
            self._row += _CHART_ROWS + 1
            first_row = days.last_row + 1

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
        self._line(self._language.gettext(title), CellStyle(bold=True, size=13, color=INK))
        self._book.write_header(self._sheet, self._row, header)
        self._row += 1
        for row in self._stored(header, records):
            is_result = "source" in header and row[header.index("source")] == DIFFERENCE
            for column, (name, value) in enumerate(zip(header, row, strict=True)):
                is_bold = is_result or name in ("net", "closing")
                look = self._book.look_of(name)._replace(bold=is_bold, line_below="#D5DAE1")
                shown = self._language.gettext(str(value)) if name == "source" else value
                self._sheet.write(self._row, column, shown, look)
            self._row += 1
        if not records:
            self._line(self._language.gettext("None"), CellStyle(side="left", italic=True))

    def _stored(self, header: Sequence[str], records: Records) -> Iterator[Sequence[Value]]:
        rows = list(table_of_records(header, records, self._runtime.settings.timezone).rows)
        return stored_rows(header, rows)

    def _remark(self, text: str) -> None:
        self._line(text, CellStyle(color=MUTED))

    def _line(self, text: str, look: CellStyle) -> None:
        self._sheet.set_height(self._row, 2 * look.size)
        self._sheet.write(self._row, 0, text, look)
        self._row += 1
