"""An online bank's CSV or XLSX. No two are alike, so these are common headings."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from billing.money import to_major
from billing.sentences import say
from billing.tabular.amounts import CURRENCY_MARKS
from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.meanings import read_meanings
from billing.tabular.table import Table, TableRow
from billing.tabular.vocabulary import IGNORE, Vocabulary
from billing.tabular.words import Stems, listed
from reconciler.payouts.bank.entries import BankEntry, BankTransfer

_DAY = """
    booking date, booked date, bokføringsdato, bokført dato, bokført, kirjauspäivä, posting date, booked,
    date, dato, päivämäärä, päivä, transaction date, transaksjonsdato, utført dato, maksupäivä
"""
_AMOUNT = """
    inn på konto, beløp inn, inn, innskudd, innbetalt, credit amount, credit, kredit, money in, paid in,
    amount, beløp, belopp, määrä, summa
"""
_OUT = "ut fra konto, ut av konto, beløp ut, ut, uttak, debit amount, debit, debet, money out, paid out"
_PAYER = """
    payer, payer name, betaler, betalers navn, avsendernavn, debtor, counterparty, motpart, maksaja,
    saaja/maksaja, name, navn, nimi, sender, avsender, from, fra
"""
_PAYEE = "payee, recipient, creditor, mottaker, mottakernavn, mottakers navn, saaja, to, til, til konto"
_ACCOUNT = "payer account, from account, fra konto, avsenderkonto, motkonto, counterparty account, avsender"
_TEXT = "description, beskrivelse, forklaring, forklarende tekst, text, tekst, tittel, details, selitys"
_MESSAGE = "message, melding, melding/kid/fakt.nr, viesti, remittance information"
_REFERENCE = "archive reference, arkivreferanse, arkivref, arkistointitunnus, reference, referanse, ref"
_DIRECTION = "debit/credit, credit/debit, debet/kredit, d/c, dr/cr, direction, retning, inn/ut, type, tyyppi"

LAYOUT = Layout(
    (
        Column("date", Kind.DAY, listed(_DAY), required=True, excusable=True),
        Column("amount", Kind.AMOUNT, listed(_AMOUNT), required=True, excusable=True),
        Column("out", Kind.AMOUNT, listed(_OUT)),
        Column("payer", Kind.TEXT, listed(_PAYER)),
        Column("payee", Kind.TEXT, listed(_PAYEE)),
        Column("account", Kind.TEXT, listed(_ACCOUNT)),
        Column("text", Kind.TEXT, listed(_TEXT)),
        Column("message", Kind.TEXT, listed(_MESSAGE)),
        Column("reference", Kind.TEXT, listed(_REFERENCE)),
        Column("currency", Kind.TEXT, listed("valuta, valuutta, ccy")),
        Column("direction", Kind.TEXT, listed(_DIRECTION)),
        Column("status", Kind.TEXT, listed("tila")),
    ),
    one_of=("payer", "account", "text", "message"),
)
_BOOKED, _DEBIT, _PENDING = "booked", "debit", "pending"
VOCABULARY = Vocabulary(
    plain=_BOOKED,
    otherwise=_PENDING,
    words={
        _BOOKED: Stems("""
            book, booked, bokført, utført, gjennomført, completed, posted, kirjattu, toteutunut, ok, c, cr, k,
            crdt, credit, kredit, kreditt, kreditert, in, inn, incoming, inngående, innbetaling, innbetalt,
            innskudd, deposit, mottatt, received, hyvitys, pano, saapuva, insättning
        """),
        _DEBIT: Stems("""
            d, dr, dbit, debit, debet, ut, out, uttak, utbetaling, utbetalt, withdrawal, outgoing, utgående,
            belastning, belastet, trekk, direct debit, otto, veloitus, lähtevä, uttag
        """),
        _PENDING: Stems(
            "pending, pdng, reserved, reservert, venter, ikke bokført, varaus, katevaraus, odottaa"
        ),
    },
    stems={
        _DEBIT: Stems("uttak, belastning, veloitus, withdrawal, debit, debet, utgående, outgoing"),
        _PENDING: Stems(
            "pending, reserv, avvist, rejected, cancel, kanseller, annuller, stoppet, hylät, peruut"
        ),
    },
    columns=("direction", "status"),
    flags=Stems("booked, bokført, posted, kirjattu"),
    harmless=Stems("""
        saldo, balance, rentedato, valuteringsdato, value date, arvopäivä, konto, account, tili, iban, bic,
        kid, viite, viitenumero, kurs, rate, bilag, kategori, category, type, tyyppi, laji
    """),
)


def entries_of(
    table: Table, hints: Hints, is_of_a_gateway: Callable[[BankTransfer], bool]
) -> Iterator[BankEntry]:
    """Only the gateways' rows have to be understood, since the others are not recorded."""
    transfers = [_transfer(table, row) for batch in table.batches() for row in batch]
    # Where amounts have signs, a column of types is mostly of other things than the direction.
    is_signed = "out" in table.headings or any(
        money and money.amount < 0 for money in table.columns["amount"]
    )
    vocabulary = replace(VOCABULARY, columns=("status",)) if is_signed else VOCABULARY
    before = [_BOOKED if is_of_a_gateway(transfer) else IGNORE for transfer in transfers]
    meanings = read_meanings(table, vocabulary, hints, "NO", before)
    for index, (transfer, was, meaning) in enumerate(zip(transfers, before, meanings, strict=True)):
        row, amount = table.row(index), transfer.amount or to_major(0)
        word = row["direction"] or ""
        direction = hints.meaning_of(word) or VOCABULARY.meaning_of(word) if word else None
        currency, money = row["currency"] or "", row["amount"]
        yield BankEntry(
            say("row {number}", number=row.number),
            row["date"],
            -abs(amount) if _DEBIT in (meaning, direction) else amount,
            CURRENCY_MARKS.get(currency.lower().rstrip("."), currency.upper()[:10])
            or (money.currency if money else None),
            (transfer,),
            is_booked=meaning in (_BOOKED, _DEBIT, was) and direction not in (_PENDING, IGNORE),
            reference=row["reference"],
        )


def _transfer(table: Table, row: TableRow) -> BankTransfer:
    money, out = row["amount"], row["out"]
    if money is None and "out" not in table.headings:
        raise table.refusal(row.index, "amount", "is empty; fill it in, or remove the row")
    amount = (money.amount if money else 0) - (abs(out.amount) if out else 0)
    party = (row["payee"] if amount < 0 else None) or row["payer"] or ""
    is_number = not re.search(r"[^\W\d_]{3}", party)
    return BankTransfer(
        to_major(amount),
        name="" if is_number else party,
        account=party if is_number and party else row["account"] or party,
        text=f"{row['text'] or ''} {row['message'] or ''}",
    )
