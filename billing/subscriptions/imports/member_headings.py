"""The headings and words that lists of members use."""

import re
from functools import lru_cache

from billing.tabular.columns import Column, Kind, Layout
from billing.tabular.vocabulary import Vocabulary
from billing.tabular.words import Stems, listed, words_of

ACTIVE, LEFT = "active", "left"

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
        Column("consented_at", Kind.MOMENT, listed(_CONSENTED), probed=True),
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
        LEFT: Stems("""
            left, former, ended, quit, stopped, paused, on hold, not active, ex, tidligere, tidligere medlem,
            ikke aktiv, ikke aktive, ikke medlem, passiv, pause, pauset, stopp, ut, meldt ut, død, døde,
            entinen, entiset, tauolla, kuollut, passiivinen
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
    more_meanings=tuple(INTERVAL_NAMES.values()),
)
