"""Picking the gateways' credits out of a bank's file. Other people's entries are counted and dropped."""

import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from decimal import Decimal
from typing import IO, NamedTuple

from billing.money import to_minor
from billing.tabular.columns import Hints
from billing.tabular.errors import UnreadableFile
from billing.tabular.reading import read_table
from reconciler.payouts.bank.camt import CamtFile
from reconciler.payouts.bank.entries import BankEntry
from reconciler.payouts.bank.spreadsheet import LAYOUT, entries_of

MAX_BYTES = 100 * 2**20
MAX_CREDITS = 10_000
SPREADSHEET = "spreadsheet"
_MARKS_AND_SPACES = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


class Credit(NamedTuple):
    place: str
    day: date | None
    amount: int
    currency: str | None
    reference: str | None
    gateways: tuple[str, ...]
    """The accounts that have its payer."""
    doubt: str | None
    """Why a person must look at it, and it is no payout as it stands."""


@dataclass
class BankFile:
    kind: str = SPREADSHEET
    entries: int = 0
    credits: list[Credit] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)
    """The entries that are passed over, by reason."""
    passed_over: list[str] = field(default_factory=list)


def read_bank_file(
    file: IO[bytes], payers: Mapping[str, Sequence[str]], zone: tzinfo, hints: Hints
) -> BankFile:
    """`file` must be seekable. `payers` has each account's names and account numbers."""
    if file.seek(0, io.SEEK_END) > MAX_BYTES:
        raise UnreadableFile(f"holds more than {MAX_BYTES // 2**20} MB; fetch fewer days at a time")
    file.seek(0)
    head, found = file.read(1024), BankFile()
    if head.lstrip(_MARKS_AND_SPACES).startswith(b"<"):
        if hints != Hints():
            raise UnreadableFile("is XML, and the options on how to read a file are for CSV and XLSX")
        # A blank line before the declaration is not XML, but editors leave one.
        file.seek(0 if b"\x00" in head else head.index(b"<"))
        camt = CamtFile(file, zone)
        _pick(camt, payers, found)
        found.kind = camt.kind
    else:
        table = read_table(file, LAYOUT, zone, hints, check_totals=False)
        _pick(entries_of(table, hints), payers, found)
        found.passed_over = table.passed_over.sentences()
    return found


def _pick(entries: Iterable[BankEntry], payers: Mapping[str, Sequence[str]], found: BankFile) -> None:
    for entry in entries:
        found.entries += 1
        if entry.amount < 0 and not entry.is_reversal:
            found.others["debits"] += 1
        elif credits := _credits_in(entry, payers):
            found.credits += credits
        else:
            found.others["debits" if entry.amount < 0 else "other_payers"] += 1
        if len(found.credits) > MAX_CREDITS:
            raise UnreadableFile(f"has more than {MAX_CREDITS:,} payouts; fetch fewer days at a time")


def _credits_in(entry: BankEntry, payers: Mapping[str, Sequence[str]]) -> list[Credit]:
    """One payer's transfers in an entry are one credit, as they are in a file that gives only the sum."""
    shares: dict[tuple[str, ...], list[Decimal | None]] = {}
    for transfer in entry.transfers:
        accounts = tuple(name for name, own in payers.items() if any(map(transfer.is_from, own)))
        shares.setdefault(accounts, []).append(transfer.amount)
    credits = []
    for accounts in filter(None, shares):
        is_divided = len(shares) > 1 and None not in shares[accounts]
        amount = sum(filter(None, shares[accounts]), Decimal(0)) if is_divided else entry.amount
        is_mixed = len(shares) > 1 and not is_divided
        doubt = (
            "It sums up several payers, and the file does not say how much is from each."
            if is_mixed
            else None
        )
        credits.append(_credit(entry, amount, accounts, doubt))
    if credits:
        return credits
    named = tuple(
        name for name, own in payers.items() if any(t.mentions(p) for t in entry.transfers for p in own)
    )
    doubt = "It mentions the gateway, under another payer. If it is a payout, add that to payout_payers."
    return [_credit(entry, entry.amount, named, doubt)._replace(reference=None)] if named else []


def _credit(entry: BankEntry, amount: Decimal, accounts: tuple[str, ...], doubt: str | None) -> Credit:
    if entry.is_reversal:
        doubt = "The bank takes back an earlier entry. If that was a payout, undo it."
    elif not entry.is_booked or entry.day is None:
        doubt = "The file does not show it as booked, with a day."
    elif amount != round(amount, 2) or not 0 < amount <= 10**10:
        doubt = f"{amount} is not an amount that a payout can have."
    minor = to_minor(round(amount, 2))
    return Credit(entry.place, entry.day, minor, entry.currency, entry.reference, accounts, doubt)
