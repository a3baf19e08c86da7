"""The headings and words that statements use. No vendor publishes its own, so these are common ones."""

from billing.tabular.columns import Column, Kind, Layout
from billing.tabular.vocabulary import IGNORE, Vocabulary
from billing.tabular.words import Stems, listed
from reconciler.statements.tables import LineType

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
    gross amount, bruttobeløp, bruttosumma, gross, brutto, amount incl vat, beløp inkl mva, pris inkl mva,
    price incl vat, summa sis alv, amount, beløp, beloep, belopp, transaction amount, charged amount,
    billed amount, summa, rahamäärä, hinta yhteensä, price, pris, hinta, sum, määrä, total, totalt, yhteensä,
    value, inn, in, money in, paid in, innbetalt, sisään
"""
_REFUNDED = """
    refunded amount, refund amount, amount refunded, refund, refunds, refundert, refundert beløp, refusjon,
    refusjonsbeløp, tilbakebetalt, hyvitetty, hyvitys, palautus, ut, out, money out, ulos
"""
_NOT_THE_AMOUNT = """
    net, netto, vat, mva, alv, moms, tax, ex, eks, excl, ekskl, fee, gebyr, provisjon, palkkio, refund, refus,
    hyvit, revers, rabatt, discount, payout, utbetal, andel, share, saldo, balance, unit, enhet, original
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
        Column(
            "id",
            Kind.ID,
            listed(f"{_OUR_ID}, {_ANY_ID}, {_OUR_REFERENCE}"),
            stems=Stems("transaksjon, transaction, transaktion, tapahtuma, referans, referenc, referens"),
            avoiding=Stems(
                "dato, date, datum, time, tidspunkt, päivä, type, tyyppi, "
                "status, amount, beløp, summa, fee, gebyr, tekst, text"
            ),
        ),
        Column("gateway_id", Kind.ID, listed(f"{_GATEWAY_ID}, {_OUR_REFERENCE}, {_ANY_ID}")),
        Column(
            "amount",
            Kind.AMOUNT,
            listed(_AMOUNT),
            required=True,
            excusable=True,
            stems=Stems("beløp, belopp, amount, summa, hinta, price, salgspris, totalpris, kundepris"),
            avoiding=Stems(_NOT_THE_AMOUNT),
        ),
        Column(
            "date",
            Kind.DAY,
            listed(_DAY),
            required=True,
            stems=Stems("date, dato, datum, sdato, edato, tdato, päivä, time, tidspunkt, timestamp"),
            avoiding=Stems(
                "payout, utbetal, tilitys, due, forfall, birth, fødsel, refund, refus, export, rapport"
            ),
        ),
        # Not a phone number's kind: a masked or foreign number is no fault on a line that has an id.
        Column("msisdn", Kind.ID, listed(_MSISDN), stems=Stems("mobil, phone, telefon, puhelin, msisdn")),
        Column("currency", Kind.TEXT, listed("currency, currency code, ccy, valuta, valutakode, valuutta")),
        Column("fee", Kind.AMOUNT, listed(_FEE)),
        Column("refunded", Kind.AMOUNT, listed(_REFUNDED), probed=True),
        Column("type", Kind.TEXT, listed(_TYPE)),
        Column("status", Kind.TEXT, listed("status, billing status, state, result, resultat, tila")),
    ),
    one_of=("id", "gateway_id", "msisdn"),
)

_WORDS: dict[str, str] = {
    LineType.CHARGE: """
        charge, charged, sale, sales, payment, paid, purchase, billed, billing, capture, captured, debit, ok,
        success, successful, succeeded, completed, settled, approved, direct, premium sms, sms, otp,
        one-click,
        charges, payments, betalinger, belastninger, myynnit, maksut, subscription,
        renewal, donation, belastning, belastet, salg, betaling, betalt, kjøp, trekk, fakturert,
        debet, gjennomført, fullført, godkjent, vellykket, abonnement, donasjon, veloitus, veloitettu, myynti,
        maksu, maksettu, osto, laskutettu, onnistunut, hyväksytty, tilaus, betald, godkänd, genomförd,
        bezahlt, erfolgreich
    """,
    LineType.REVERSAL: """
        reversal, reversed, reverse, refund, refunded, credit, credited, chargeback, reversering, reversert,
        refusjon, refundert, kreditering, kreditert, kreditt, kredit, tilbakeføring, tilbakeført,
        tilbakebetaling, tilbakebetalt, retur, hyvitys, hyvitetty, palautus, palautettu
    """,
    LineType.FAILED: """
        failed, failure, rejected, declined, not billed, feilet, mislykket, avvist, avslått, ikke belastet,
        epäonnistunut, hylätty, not paid, unpaid, ikke betalt, ubetalt
    """,
    IGNORE: """
        payout, payouts, fee, fees, service fee, monthly fee, commission, balance, opening balance,
        closing balance, utbetaling, utbetalinger, gebyr, gebyrer, månedsgebyr, provisjon, saldo,
        inngående saldo, utgående saldo, tilitys, palkkio, palkkiot, kulu, kulut
    """,
}
VOCABULARY = Vocabulary(
    plain=LineType.CHARGE,
    otherwise=LineType.FAILED,
    words={meaning: Stems(words) for meaning, words in _WORDS.items()},
    stems={
        LineType.REVERSAL: Stems("""
            refund, refusjon, refunder, reversal, reverse, chargeback, kreditering, kreditert, kreditnota,
            credit note, tilbakefør, tilbakeføring, tilbakebetal, tilbakebetaling, returer, återbetal,
            återbetalning, refusion, hyvity, hyvitykset, hyvitet, palautu, palautukset, erstatt, storno
        """),
        LineType.FAILED: Stems("""
            failed, failure, reject, decline, cancel, cancelled, feilet, feilede, mislykk, avvist, avslått,
            avslag, kanseller, annuller, misslyck, epäonnistu, epäonnistuneet, hylät
        """),
        IGNORE: Stems("payout, utbetaling, gebyr, provisjon"),
    },
    columns=("type", "status"),
    flags=Stems("billed, charged, belastet, fakturert, veloitettu, laskutettu"),
    harmless=Stems("""
        net, netto, vat, mva, alv, moms, tax, fee, fees, gebyr, provisjon, commission, palkkio, kulu, kulut,
        cost, kostnad, share, andel, osuus, payout, utbetal, tilitys, settlement, oppgjør, saldo, balance,
        rate, sats, kurs, percent, prosent, method, metode, betalingsmåte, maksutapa, detailed, batch, period
    """),
)
