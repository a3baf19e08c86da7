"""The headings and words that statements use. No vendor publishes its own, so these are common ones."""

from billing.tabular.columns import Column, Kind, Layout
from billing.tabular.headings import folded
from reconciler.statements.tables import LineType


def _listed(words: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in words.split(","))


# A column under one of these may hold either party's id, so every id is looked up both ways.
_ANY_ID = """
    transaction id, transaksjons-id, transaksjon-id, tapahtumatunnus, tapahtuman tunnus, tapahtuma-id,
    tapahtumatunniste, trans id, txn id, tx id, id, transaction reference, transaction ref,
    transaction number, transaction no, transaksjonsreferanse, transaksjonsnummer, transaksjonsnr,
    tapahtumanumero, reference, reference id, ref, referanse, referanse-id, referansenummer, viite,
    viitenumero, tunnus, tunniste, transaction, transaksjon
"""
_OUR_ID = "payment id, ref id, our id, betalings-id, maksutunnus, maksun tunnus, merchant transaction id"
_OUR_REFERENCE = "merchant reference, our reference, vår referanse, your reference, deres referanse"
_GATEWAY_ID = """
    gateway id, gateway ref, gateway reference, gateway transaction id, message id, meldings-id, melding-id,
    viestitunnus, viestin tunnus, vendor id, provider id, external id
"""
_AMOUNT = """
    gross amount, bruttobeløp, bruttosumma, gross, brutto, amount, beløp, beloep, belopp, amount incl vat,
    beløp inkl mva, transaction amount, charged amount, billed amount, summa, rahamäärä, price, pris, hinta,
    sum, määrä, total, totalt, yhteensä, value
"""
_DAY = """
    billed at, billing date, transaction date, transaksjonsdato, belastningsdato, tapahtumapäivä,
    veloituspäivä, charge date, payment date, betalingsdato, maksupäivä, date, dato, päivämäärä, päivä, pvm,
    datum, day, dag, date time, date and time, dato og tid, timestamp, transaction time, tidspunkt,
    tapahtuma-aika, aikaleima, ajankohta, created, created at, opprettet, booking date, bokføringsdato,
    bokført, kirjauspäivä, time, tid, aika
"""
_MSISDN = """
    msisdn, mobile number, phone number, mobilnummer, telefonnummer, puhelinnumero, matkapuhelinnumero,
    mobile, phone, mobil, telefon, mobilnr, telefonnr, tlf, puhelin, matkapuhelin, subscriber, abonnent,
    recipient, mottaker, number, nummer, numero
"""
_FEE = "fee, fees, fee amount, transaction fee, commission, gebyr, gebyrer, provisjon, palkkio, kulu, kulut"
_TYPE = "type, transaction type, transaksjonstype, tapahtumatyyppi, tyyppi, tapahtumalaji, laji, kind"

LAYOUT = Layout(
    (
        Column("id", Kind.ID, _listed(f"{_OUR_ID}, {_ANY_ID}, {_OUR_REFERENCE}")),
        Column("gateway_id", Kind.ID, _listed(f"{_GATEWAY_ID}, {_OUR_REFERENCE}, {_ANY_ID}")),
        Column("amount", Kind.AMOUNT, _listed(_AMOUNT), required=True),
        Column("date", Kind.DAY, _listed(_DAY), required=True),
        # Not a phone number's kind: a masked or foreign number is no fault on a line that has an id.
        Column("msisdn", Kind.ID, _listed(_MSISDN)),
        Column("currency", Kind.TEXT, _listed("currency, currency code, ccy, valuta, valutakode, valuutta")),
        Column("fee", Kind.AMOUNT, _listed(_FEE)),
        Column("type", Kind.TEXT, _listed(_TYPE)),
        Column("status", Kind.TEXT, _listed("status, billing status, state, result, resultat, tila")),
    ),
    one_of=("id", "gateway_id", "msisdn"),
)

_WORDS = {
    LineType.CHARGE: """
        charge, charged, sale, sales, payment, paid, purchase, billed, billing, capture, captured, debit, ok,
        success, successful, succeeded, completed, settled, approved, direct, premium sms, sms, otp,
        one-click,
        subscription, renewal, donation, belastning, belastet, salg, betaling, betalt, kjøp, trekk, fakturert,
        debet, gjennomført, fullført, godkjent, vellykket, abonnement, donasjon, veloitus, veloitettu, myynti,
        maksu, maksettu, osto, laskutettu, onnistunut, hyväksytty, tilaus
    """,
    LineType.REVERSAL: """
        reversal, reversed, reverse, refund, refunded, credit, credited, chargeback, reversering, reversert,
        refusjon, refundert, kreditering, kreditert, kreditt, kredit, tilbakeføring, tilbakeført,
        tilbakebetaling, tilbakebetalt, retur, hyvitys, hyvitetty, palautus, palautettu
    """,
    LineType.FAILED: """
        failed, failure, rejected, declined, not billed, feilet, mislykket, avvist, avslått, ikke belastet,
        epäonnistunut, hylätty
    """,
}
TYPE_WORDS = {folded(word): line_type for line_type, words in _WORDS.items() for word in _listed(words)}
