"""A spreadsheet of members, as the fields of one subscription request a row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, tzinfo
from typing import IO, Any

from billing.subscriptions.calendar import Interval
from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.errors import UnreadableFile
from billing.tabular.headings import folded
from billing.tabular.reading import read_table
from billing.tabular.table import Row

LAYOUT = Layout(
    (
        Column(
            "msisdn",
            Kind.PHONE,
            (
                "mobile",
                "mobile number",
                "phone",
                "phone number",
                "mobilnummer",
                "mobil",
                "telefon",
                "puhelinnumero",
            ),
            required=True,
        ),
        Column("amount", Kind.AMOUNT, ("price", "beløp", "pris", "summa", "hinta"), required=True),
        Column("interval", Kind.TEXT, ("frequency", "intervall", "frekvens", "laskutusväli"), required=True),
        Column(
            "next_charge_on",
            Kind.DAY,
            (
                "next charge",
                "next charge date",
                "next payment",
                "neste trekk",
                "forfall",
                "seuraava veloitus",
            ),
            required=True,
        ),
        Column(
            "description", Kind.TEXT, ("product", "beskrivelse", "produkt", "kuvaus", "tuote"), required=True
        ),
        Column("product_category", Kind.ID, ("category", "kategori", "produktkategori", "kategoria")),
        Column("service_code", Kind.ID, ("tjenestekode", "palvelukoodi"), digits=5),
        Column(
            "reference", Kind.ID, ("customer number", "referanse", "kundenummer", "viite", "asiakasnumero")
        ),
        Column("consent_id", Kind.ID, ("pre auth service id", "samtykke")),
        Column("text", Kind.TEXT, ("tekst", "teksti")),
        Column("currency", Kind.TEXT, ("valuta", "valuutta")),
        Column("gateway", Kind.TEXT),
        Column("plan", Kind.ID),
        Column("consented_at", Kind.DAY),
    )
)
_INTERVALS = {
    folded(word): interval
    for interval, words in {
        Interval.WEEKLY: ("weekly", "week", "ukentlig", "uke", "viikoittain", "viikko"),
        Interval.MONTHLY: ("monthly", "month", "månedlig", "måned", "mnd", "kuukausittain", "kuukausi"),
        Interval.YEARLY: ("yearly", "year", "annual", "annually", "årlig", "år", "vuosittain", "vuosi"),
    }.items()
    for word in words
}
_GIVEN_BY_A_PLAN = ("amount", "interval", "description")


@dataclass(frozen=True)
class Member:
    index: int
    row: int
    fields: dict[str, Any]
    """Those of a subscription request that the row has a value for."""
    currency: str | None
    """As it is written beside the amount."""
    has_left: bool = False
    """The file itself says that this member is not to be charged."""


class MemberFile:
    def __init__(self, file: IO[bytes], zone: tzinfo, hints: Hints, region: str, has_plan: bool) -> None:
        spared = _GIVEN_BY_A_PLAN if has_plan else ()
        columns = [replace(one, required=False) if one.name in spared else one for one in LAYOUT.columns]
        self._table = read_table(file, Layout(tuple(columns)), zone, hints, region=region)
        self._zone = zone
        self.passed_over: list[str] = []
        """A sentence for each column, sheet, section and row that was not read."""

    def batches(self) -> Iterator[list[Member]]:
        return ([self._member(row) for row in batch] for batch in self._table.batches())

    def refusal(self, member: Member, field: str, problem: str) -> UnreadableFile:
        return self._table.refusal(member.index, field, problem)

    def _member(self, row: Row) -> Member:
        fields, money = (
            {name: value for name, value in row.values.items() if value is not None},
            row["amount"],
        )
        if money:
            fields["amount"] = money.amount
        if day := fields.get("consented_at"):
            fields["consented_at"] = datetime.combine(day, time(), self._zone)
        if "interval" in fields:
            if folded(fields["interval"]) not in _INTERVALS:
                raise self._table.refusal(row.index, "interval", "must be weekly, monthly or yearly")
            fields["interval"] = _INTERVALS[folded(fields["interval"])]
        return Member(row.index, row.number, fields, money.currency if money else None)
