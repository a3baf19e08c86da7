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
from reports.workbook.cells import stored_rows
from reports.workbook.chart import CHART_ROWS, chart_by_day
from reports.workbook.sheets import INK, MUTED, Book, cell_writers

BY_DAY_TITLE = "By day"
BY_DAY_HEADER = ["day", "currency", *FIGURES]

Records = Sequence[Mapping[str, Any]]


class Summary:
    """Written from the top down, as every sheet must be."""

    def __init__(self, runtime: Runtime, book: Book) -> None:
        self._runtime, self._book = runtime, book
        self._language = book.language
        self._sheet = book.new_sheet(book.language.gettext("Summary"))
        self._sheet.hide_gridlines(2)
        self._sheet.set_portrait()
        for columns, width in (("A:A", 30), ("B:B", 11), ("C:J", 17)):
            self._sheet.set_column(columns, width)
        self._row = 0

    def write(self, tx: Transaction, scope: Scope, settlement: Settlement, with_vat: bool) -> None:
        _, day = self._language.gettext, self._language.stored_day
        title = _("Settlement {first} to {last}", first=day(scope.first_day), last=day(scope.last_day))
        self._line(title, bold=True, font_size=18, font_color=INK)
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
        _, last = self._language.gettext, 0
        for currency, records in groupby(by_day, itemgetter("currency")):
            days, nets = zip(*self._stored(["day", "net"], list(records)), strict=True)
            first, last = last + 1, last + len(days)
            day, net = (
                [_(BY_DAY_TITLE), first, at, last, at] for at in map(BY_DAY_HEADER.index, ("day", "net"))
            )
            series = {"name": _("Net"), "categories": day, "values": net}
            # The library cannot read back a streamed sheet, and previews draw from the chart's own copy.
            series |= {"categories_data": days, "values_data": nets}
            title = _("Net by day, {currency}", currency=currency)
            chart = chart_by_day(self._book, title, series)
            self._sheet.insert_chart(self._row + 1, 0, chart, {"description": title})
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
        self._line(self._language.gettext(title), bold=True, font_size=13, font_color=INK)
        self._book.write_header(self._sheet, self._row, header)
        self._row += 1
        writers = cell_writers(self._sheet, header)
        for row in self._stored(header, records):
            is_result = "source" in header and row[header.index("source")] == DIFFERENCE
            for column, (name, value) in enumerate(zip(header, row, strict=True)):
                look = {
                    "bold": is_result or name in ("net", "closing"),
                    "bottom": 1,
                    "bottom_color": "#D5DAE1",
                }
                write = self._sheet.write_blank if value is None else writers[column]
                shown = self._language.gettext(str(value)) if name == "source" else value
                write(self._row, column, shown, self._book.cell_style(name, **look))
            self._row += 1
        if not records:
            self._line(self._language.gettext("None"), italic=True, indent=1)

    def _stored(self, header: Sequence[str], records: Records) -> Iterator[Sequence[object]]:
        rows = list(table_of_records(header, records, self._runtime.settings.timezone).rows)
        return stored_rows(header, rows)

    def _remark(self, text: str) -> None:
        self._line(text, font_color=MUTED)

    def _line(self, text: str, **look: Any) -> None:
        self._sheet.set_row(self._row, look.get("font_size", 11) * 1.5)
        self._sheet.write_string(self._row, 0, text, self._book.workbook.add_format(look))
        self._row += 1
