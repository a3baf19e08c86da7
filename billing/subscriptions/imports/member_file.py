"""A spreadsheet of members, as the fields of one subscription request a row."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import lru_cache
from itertools import repeat
from typing import IO, Any, NamedTuple

from billing.chunks import in_chunks
from billing.subscriptions.tables import Interval
from billing.tabular.cells import EMPTY
from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.meanings import read_meanings
from billing.tabular.reading import read_table
from billing.tabular.table import TableRow
from billing.tabular.vocabulary import IGNORE, Vocabulary
from billing.tabular.words import Stems, listed, words_of

ACTIVE, PAUSED, LEFT = "active", "paused", "left"

_PHONE = """
    mobile, mobile number, phone, phone number, mobilnummer, mobil, mobilnr, mobiltelefon, telefon,
    telefonnummer, tlf, matkapuhelin, puhelinnumero, puhelin
"""
_NEXT_CHARGE = "next charge, next charge date, next payment, neste trekk, forfall, seuraava veloitus"
_CONSENTED = "consent date, consented, consent given, samtykkedato, samtykke gitt, suostumuspäivä"

LAYOUT = Layout(
    (
        Column(
            "msisdn",
            Kind.PHONE,
            listed(_PHONE),
            required=True,
            stems=Stems("mobil, phone, telefon, tlf, puhelin, msisdn, gsm, cell"),
        ),
        Column(
            "amount",
            Kind.AMOUNT,
            listed("price, beløp, pris, summa, hinta"),
            required=True,
            stems=Stems("price, pris, spris, epris, amount, beløp, kontingent, avgift, fee, hinta, maksu"),
            avoiding=Stems(
                "net, netto, ex, eks, excl, ekskl, rabatt, discount, total, paid, betalt, old, gammel, "
                "last, sist, siste, intro"
            ),
            spared_by="plan",
            excusable=True,
        ),
        Column(
            "interval",
            Kind.TEXT,
            listed("frequency, intervall, frekvens, laskutusväli"),
            required=True,
            stems=Stems("interval, frekvens, frequency, hyppighet, period, cycle, termin, jakso, maksuväli"),
            spared_by="plan",
            excusable=True,
        ),
        Column(
            "next_charge_on",
            Kind.DAY,
            listed(_NEXT_CHARGE),
            required=True,
            stems=Stems("next, neste, nästa, næste, seuraava, due, forfall, eräpäivä, renewal, fornyelse"),
            avoiding=Stems("last, sist, siste, forrige, previous, edellinen"),
            excusable=True,
        ),
        Column(
            "description",
            Kind.TEXT,
            listed("product, beskrivelse, produkt, kuvaus, tuote"),
            required=True,
            stems=Stems(
                "product, produkt, tuote, abonnement, subscription, tilaus, medlemskap, "
                "membership, medlemstype, tjeneste"
            ),
            avoiding=Stems("status, tila, id, nummer, number, kode, code, kategori, category"),
            spared_by="plan",
            excusable=True,
        ),
        Column("interval_count", Kind.ID, listed("intervallantall, antall perioder")),
        Column("product_category", Kind.ID, listed("category, kategori, produktkategori, kategoria")),
        Column("service_code", Kind.ID, listed("tjenestekode, palvelukoodi"), digits=5),
        Column("reference", Kind.ID, listed("customer number, referanse, kundenummer, viite, asiakasnumero")),
        Column("consent_id", Kind.ID, listed("pre auth service id, samtykke"), probed=True),
        Column("text", Kind.TEXT, listed("tekst, teksti")),
        Column("currency", Kind.TEXT, listed("valuta, valuutta")),
        Column("gateway", Kind.TEXT),
        Column("plan", Kind.ID),
        Column("campaign", Kind.TEXT, listed("kampanje, kampanja")),
        Column("consented_at", Kind.MOMENT, listed(_CONSENTED), probed=True),
        Column("stopped_at", Kind.MOMENT, listed("stop received, stopp mottatt")),
        Column("status", Kind.TEXT, listed("tila")),
    )
)

_UNITS = {
    (
        "week",
        1,
    ): "weekly, week, weeks, ukentlig, uke, uken, uka, uker, vecka, viikoittain, viikko, viikossa, vko",
    ("month", 1): """
        monthly, month, months, mo, mth, månedlig, månedlige, månedsvis, måned, måneden, måneder, mnd, md,
        månad, kuukausittain, kuukausi, kuukautta, kuukaudessa, kuussa, kk
    """,
    ("month", 3): "quarterly, quarter, kvartal, kvartalet, kvartalsvis, neljännesvuosittain, neljännesvuosi",
    ("month", 6): """
        half yearly, half year, semiannual, semiannually, halvår, halvåret, halvårlig, halvårsvis,
        puolivuosittain
    """,
    (
        "month",
        12,
    ): "yearly, year, years, yr, annual, annually, annum, årlig, år, året, vuosittain, vuosi, vuodessa",
}
_LENGTHS = {length: Stems(words) for length, words in _UNITS.items()}
INTERVAL_NAMES = {
    ("week", 1): "weekly",
    ("month", 1): "monthly",
    ("month", 3): "quarterly",
    ("month", 6): "half_yearly",
    ("month", 12): "yearly",
}
_AROUND = Stems(
    "every, each, per, pr, a, an, once, one, hver, hvert, en, ett, gang, i, om, varje, joka, kerran"
)
_PRICED_BY = {
    "weekly": Stems("ukespris, ukepris, weekly, week, uke, viikko"),
    "monthly": Stems("måned, month, mnd, kuukausi, kk"),
    "yearly": Stems("årspris, årsavgift, årskontingent, årsbeløp, årlig, år, annual, yearly, year, vuosi"),
}


@lru_cache(maxsize=256)
def interval_named(text: str, times: int = 1) -> str | None:
    """From "hver måned", "12 months" and the like. `times` is a count from another column."""
    words = [word for word in words_of(re.sub(r"(?<=\d)(?=[^\W\d])", " ", text)) if not _AROUND.has(word)]
    if words and re.fullmatch("[0-9]{1,3}", words[0]):
        if re.search(r"\d\s*(/|pr\b|per\b|i\b|a\b)", text) and words[0] != "1":
            return None  # so many times a period
        times *= int(words.pop(0))
    lengths = (length for length, names in _LENGTHS.items() if names.has(" ".join(words)))
    unit, count = next(lengths, ("", 0))
    return INTERVAL_NAMES.get((unit, count * times))


@lru_cache(maxsize=256)
def interval_priced_by(heading: str) -> str | None:
    return next((interval for interval, stems in _PRICED_BY.items() if stems.are_in(heading)), None)


VOCABULARY = Vocabulary(
    plain=ACTIVE,
    otherwise=LEFT,
    words={
        ACTIVE: Stems("""
            active, current, paying, paid, member, subscribed, ok, aktiv, aktive, aktivt, løpende, nåværende,
            betalende, betalt, medlem, innmeldt, aktiivinen, aktiiviset, voimassa, jäsen, actif, activo,
            attivo, actief
        """),
        PAUSED: Stems("paused, on hold, pause, pauset, på pause, tauolla, pausad"),
        LEFT: Stems("""
            left, former, ended, quit, stopped, not active, ex, tidligere, tidligere medlem,
            ikke aktiv, ikke aktive, ikke medlem, passiv, stopp, ut, meldt ut, død, døde,
            entinen, entiset, kuollut, passiivinen
        """),
    },
    stems={
        LEFT: Stems("""
            inactive, cancel, cancelled, cancellation, resign, resignation, terminated, termination,
            unsubscribe, expired, deceased, deleted, suspended, blocked, churn, opt out, opted out, inaktiv,
            utmeld, utmeldt, utmelding, meldt ut, avmeld, oppsagt, sagt opp, oppsigelse, avslutt, sluttet,
            stoppet, opphør, kanseller, utløpt, slettet, sperret, avdød, død, uppsagd, avslutad, utträd,
            opsagt, udmeldt, eronnut, eronneet, eroamis, irtisano, irtisanottu, päättynyt, päättyneet,
            lopettanut, lopetettu, peruttu, peruutettu, gekündigt, ausgetreten, paused, pauset
        """)
    },
    columns=("status",),
    flags=Stems("active, aktiv, aktivt, aktiivinen, consent, samtykke, suostumus"),
    harmless=Stems("vat, mva, alv, moms"),
    causes_charges=True,
    also_flagged=(PAUSED,),
    more_meanings=tuple(INTERVAL_NAMES.values()),
)


_TERMS_REMEMBERED = 10_000
_NOT_OF_A_REQUEST = ("status", "interval_count", "stopped_at")
_WHO = ("msisdn", "reference")


@dataclass(frozen=True, eq=False)
class MemberTerms:
    """All that a row says but who it is about. Rows that say the same share one, so it is checked once."""

    fields: dict[str, Any]
    currency: str | None
    """As it is written beside the amount."""
    has_left: bool
    """The file itself says that this member is not to be charged. Then any field may be missing."""
    is_paused: bool
    """With `has_left` too, if its row lacks what a subscription needs."""
    stopped_at: datetime | None


class Member(NamedTuple):
    place: int
    row: int
    msisdn: str
    reference: str | None
    terms: MemberTerms

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a subscription request that the row has a value for."""
        return self.terms.fields | {name: value for name in _WHO if (value := getattr(self, name))}


class MemberFile:
    def __init__(self, file: IO[bytes], zone: tzinfo, hints: Hints, region: str, has_plan: bool) -> None:
        self._columns = [
            replace(column, required=False) if has_plan and column.spared_by else column
            for column in LAYOUT.columns
        ]
        self._table, self._hints = (
            read_table(file, Layout(tuple(self._columns)), zone, hints, region=region),
            hints,
        )
        self._meanings = read_meanings(self._table, VOCABULARY, hints, region)
        self._terms: dict[tuple[object, ...], MemberTerms] = {}
        self.passed_over = self._table.passed_over.sentences()
        """A sentence for each column, sheet, section and row that was not read."""

    def batches(self) -> Iterator[list[Member]]:
        return map(self._members, in_chunks(range(len(self._table))))

    def refusal(self, member: Member, field: str, problem: str) -> UnreadableFile:
        return self._table.refusal(member.place, field, problem)

    def _members(self, places: Sequence[int]) -> list[Member]:
        table, span = self._table, slice(places[0], places[-1] + 1)
        numbers, references = (table.columns[name][span] for name in _WHO)
        said = zip(
            self._meanings[span],
            (part.start for part in map(table.part_of, places)) if table.parts[1:] else repeat(0),
            *(
                table.columns[name][span]
                for name in table.headings
                if name in table.columns and name not in _WHO
            ),
            strict=False,
        )
        return [
            Member(place, row, msisdn, reference, self._terms.get(key) or self._read_terms(place, key))
            for place, row, msisdn, reference, key in zip(
                places, table.numbers[span], numbers, references, said, strict=True
            )
            if key[0] != IGNORE
        ]

    def _read_terms(self, index: int, key: tuple[object, ...]) -> MemberTerms:
        row = self._table.row(index)
        fields = {
            name: value
            for name, value in row.values.items()
            if value is not None and name not in _NOT_OF_A_REQUEST
        }
        money, is_paused, stopped_at = row["amount"], self._meanings[index] == PAUSED, row["stopped_at"]
        has_left = self._meanings[index] == LEFT
        may_lack_fields = has_left or is_paused or stopped_at is not None
        if money:
            fields["amount"] = money.amount
        if "interval" in fields:
            try:
                fields["interval"] = self._interval(row)
            except UnreadableFile:
                if not may_lack_fields:
                    raise
                del fields["interval"]
        for column in self._columns:
            if column.required and column.name not in fields and column.spared_by not in fields:
                if not may_lack_fields:
                    raise self._table.refusal(index, column.name, EMPTY)
                has_left = True
        shared = {name: value for name, value in fields.items() if name not in _WHO}
        terms = MemberTerms(shared, money.currency if money else None, has_left, is_paused, stopped_at)
        if len(self._terms) >= _TERMS_REMEMBERED:
            self._terms.clear()
        self._terms[key] = terms
        return terms

    def _interval(self, row: TableRow) -> Interval:
        text, count = row["interval"], row["interval_count"] or "1"
        times = int(count) if count.isascii() and count.isdigit() else 0
        name = interval_named(self._hints.meaning_of(text) or text, times)
        if name not in list(Interval):
            choices = ", ".join(Interval)
            if times != 1 and interval_named(text):
                raise self._table.refusal(
                    row.index, "interval_count", f"{shown(count)} times {shown(text)} is not one of {choices}"
                )
            option = shown(f"{text}=monthly", 200)
            problem = f"must be one of {choices}; if {shown(text)} is, say which, as in --meaning {option}"
            raise self._table.refusal(row.index, "interval", problem)
        heading = self._table.part_of(row.index).headings.get("amount", "")
        if "amount" not in self._hints.columns and interval_priced_by(heading) not in (None, name):
            option = shown(f"amount={heading}", 200)
            problem = f"is not a {name} price; if it is what each charge takes, say so with --column {option}"
            raise self._table.refusal(row.index, "amount", problem)
        return Interval(name)
