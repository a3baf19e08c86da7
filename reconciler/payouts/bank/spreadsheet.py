"""An online bank's CSV or XLSX. No two are alike, so these are common headings."""

import re
from collections.abc import Iterator

from billing.errors import InvalidInput
from billing.money import to_major
from billing.tabular.amounts import CURRENCY_MARKS
from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.errors import shown
from billing.tabular.table import Table, TableRow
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
_ACCOUNT = "payer account, from account, fra konto, avsenderkonto, motkonto, counterparty account, avsender"
_TEXT = "description, beskrivelse, forklaring, forklarende tekst, text, tekst, tittel, details, selitys"
_MESSAGE = "message, melding, melding/kid/fakt.nr, viesti, remittance information"
_REFERENCE = "archive reference, arkivreferanse, arkivref, arkistointitunnus, reference, referanse, ref"
_DIRECTION = "debit/credit, credit/debit, debet/kredit, d/c, dr/cr, direction, retning, inn/ut, type"

LAYOUT = Layout(
    (
        Column("date", Kind.DAY, listed(_DAY), required=True, excusable=True),
        Column("amount", Kind.AMOUNT, listed(_AMOUNT), required=True, excusable=True),
        Column("out", Kind.AMOUNT, listed(_OUT)),
        Column("payer", Kind.TEXT, listed(_PAYER)),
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
_DEBIT = Stems("d, dr, dbit, debit, debet, ut, out, uttak, utbetaling, withdrawal, outgoing, otto")
_BOOKED = Stems("book, booked, bokført, utført, gjennomført, completed, posted, kirjattu, toteutunut")
_MEANINGS = ("booked", "debit", "ignore")


def entries_of(table: Table, hints: Hints) -> Iterator[BankEntry]:
    for word, meaning in hints.meanings.items():
        if meaning not in _MEANINGS:
            raise InvalidInput("meaning", f"{shown(word)} must mean one of: {', '.join(_MEANINGS)}")
    for batch in table.batches():
        yield from (_entry(table, row, hints) for row in batch)


def _entry(table: Table, row: TableRow, hints: Hints) -> BankEntry:
    money, out = row["amount"], row["out"]
    if money is None and "out" not in table.headings:
        raise table.refusal(row.index, "amount", "is empty; fill it in, or remove the row")
    direction, status = row["direction"] or "", row["status"] or ""
    amount = (money.amount if money else 0) - (abs(out.amount) if out else 0)
    if _DEBIT.has(direction) or hints.meaning_of(direction) == "debit":
        amount = -abs(amount)
    word, payer = row["currency"] or "", row["payer"] or ""
    is_number = not re.search(r"[^\W\d_]{3}", payer)
    transfer = BankTransfer(
        to_major(amount),
        name="" if is_number else payer,
        account=row["account"] or payer,
        text=f"{row['text'] or ''} {row['message'] or ''}",
    )
    is_booked = not status or _BOOKED.has(status) or hints.meaning_of(status) == "booked"
    return BankEntry(
        f"row {row.number}",
        row["date"],
        to_major(amount),
        CURRENCY_MARKS.get(word.lower().rstrip("."), word.upper()[:10])
        or (money.currency if money else None),
        (transfer,),
        is_booked=is_booked and "ignore" not in map(hints.meaning_of, (status, direction)),
        reference=(row["reference"] or "")[:100] or None,
    )
