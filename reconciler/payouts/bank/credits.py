"""Picking the gateways' credits out of a bank's file. Other people's entries are counted and dropped."""

import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from decimal import Decimal
from itertools import chain
from typing import IO, NamedTuple

from billing.money import to_minor
from billing.sentences import Count, SaidInJson, say
from billing.tabular.columns import Hints
from billing.tabular.errors import UnreadableFile
from billing.tabular.reading import read_table
from billing.tabular.words import Stems, folded
from reconciler.payouts.bank.camt import CamtFile
from reconciler.payouts.bank.entries import BankEntry
from reconciler.payouts.bank.spreadsheet import LAYOUT, entries_of

MAX_BYTES = 100 * 2**20
MAX_CREDITS = 10_000
SPREADSHEET = "spreadsheet"
_NO_REFERENCE = Stems("nonref, notprovided, noref, none, null, n/a, unknown, ukjent")
_MIXED = say("It sums up several payers, and the file does not say how much is from each.")
_OTHER_PAYER = say(
    "It mentions the gateway, under another payer. If it is a payout, add that to payout_payers."
)
_MAY_BE_COLLECTED = say(
    "This debit mentions the gateway. If it collected this, record a negative payout by hand."
)
_MARKS_AND_SPACES = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


class Credit(NamedTuple):
    place: SaidInJson
    day: date | None
    amount: int
    currency: str | None
    reference: str | None
    gateways: tuple[str, ...]
    """The accounts that have its payer."""
    doubt: SaidInJson | None
    """Why a person must look at it, and it is no payout as it stands."""
    may_be_payout: bool = True
    parts: tuple[int, ...] = ()
    """What it consists of, if the file says."""
    is_repeat: bool = False


@dataclass
class BankFile:
    kind: str = SPREADSHEET
    named_by: str = ""
    """The heading of a spreadsheet's references."""
    entries: int = 0
    credits: list[Credit] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)
    """The entries that are passed over, by reason."""
    passed_over: list[SaidInJson] = field(default_factory=list)


def read_bank_file(
    file: IO[bytes], payers: Mapping[str, Sequence[str]], zone: tzinfo, hints: Hints
) -> BankFile:
    """`file` must be seekable. `payers` has each account's names and account numbers."""
    if file.seek(0, io.SEEK_END) > MAX_BYTES:
        raise UnreadableFile(
            say("holds more than {most} MB; fetch fewer days at a time", most=MAX_BYTES // 2**20)
        )
    file.seek(0)
    head, found = file.read(1024), BankFile()
    if head.lstrip(_MARKS_AND_SPACES).startswith(b"<"):
        if hints != Hints():
            raise UnreadableFile("is XML, and the options on how to read a file are for CSV and XLSX")
        # A blank line before the declaration is not XML, but editors leave one.
        file.seek(0 if b"\x00" in head else head.index(b"<"))
        camt = CamtFile(file, zone)
        found.kind = ""
        _pick(camt, payers, found)
        found.kind = camt.kind
    else:
        table = read_table(file, LAYOUT, zone, hints, check_totals=False)
        found.named_by, every = folded(table.headings.get("reference", "")), list(chain(*payers.values()))
        entries = entries_of(table, hints, lambda one: any(one.names(p) or one.mentions(p) for p in every))
        _pick(entries, payers, found)
        found.passed_over = table.passed_over.sentences()
    return found


def _pick(entries: Iterable[BankEntry], payers: Mapping[str, Sequence[str]], found: BankFile) -> None:
    seen = set()
    for entry in entries:
        found.entries += 1
        credits = _credits_in(entry, payers)
        if not credits:
            found.others["debits" if entry.amount < 0 else "other_payers"] += 1
        for credit in credits:
            # A spreadsheet's reference may be the payer's own, which it can give any number of times.
            named = credit.reference, credit.day, credit.amount, credit.gateways
            is_repeat = named in seen and credit.reference is not None and found.kind != SPREADSHEET
            found.credits.append(credit._replace(is_repeat=is_repeat))
            seen.add(named)
        if len(found.credits) > MAX_CREDITS:
            raise UnreadableFile(
                say("has more than {most} payouts; fetch fewer days at a time", most=Count(MAX_CREDITS))
            )


def _credits_in(entry: BankEntry, payers: Mapping[str, Sequence[str]]) -> list[Credit]:
    """One payer's transfers in an entry are one credit, as they are in a file that gives only the sum."""
    is_out, shares = entry.amount < 0, dict[tuple[str, ...], list[Decimal | None]]()
    for transfer in entry.transfers:
        # What we pay can be an invoice, so only the bank's own naming of the gateway makes it a collection.
        fits = transfer.names if is_out else transfer.is_from
        accounts = tuple(name for name, own in payers.items() if any(map(fits, own)))
        shares.setdefault(accounts, []).append(transfer.amount)
    credits = []
    for accounts in filter(None, shares):
        known = [share for share in shares[accounts] if share is not None]
        is_divided = len(known) == len(shares[accounts])
        amount = (
            sum(known, Decimal(0)) * (-1 if is_out else 1) if is_divided and len(shares) > 1 else entry.amount
        )
        credit = _credit(entry, amount, accounts, _MIXED if len(shares) > 1 and not is_divided else None)
        if (
            entry.is_itemised
            and not credit.doubt
            and all(share > 0 and share == round(share, 2) for share in known)
        ):
            credit = credit._replace(parts=tuple(map(to_minor, known)))
        credits.append(credit)
    if credits:
        return credits
    named = tuple(
        name for name, own in payers.items() if any(t.mentions(p) for t in entry.transfers for p in own)
    )
    doubt = _MAY_BE_COLLECTED if is_out else _OTHER_PAYER
    return [_credit(entry, entry.amount, named, doubt)._replace(reference=None)] if named else []


def _credit(entry: BankEntry, amount: Decimal, accounts: tuple[str, ...], doubt: str | None) -> Credit:
    reference, may_be_payout = (entry.reference or "")[:100], False
    if entry.is_reversal:
        doubt = say("The bank takes back an earlier entry. If that was a payout, undo it.")
    elif not entry.is_booked or entry.day is None:
        doubt = say("The file does not show it as booked, with a day.")
    elif amount != round(amount, 2) or not 0 < abs(amount) <= 10**10:
        doubt = say("{figure} is not an amount that a payout can have.", figure=str(amount))
    else:
        may_be_payout = True
    is_named = folded(reference).strip("0") and not _NO_REFERENCE.has(reference)
    shown = (
        entry.place,
        entry.day,
        to_minor(round(amount, 2)),
        entry.currency,
        reference if is_named else None,
    )
    return Credit(*shown, accounts, doubt, may_be_payout)
