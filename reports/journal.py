"""The ledger as vouchers for the company's own books: one for each day, gateway account and currency.

A month can have one more of each, for its deferred revenue.
"""

from collections.abc import Iterator
from datetime import date
from heapq import merge
from operator import attrgetter
from typing import NamedTuple

import sqlalchemy as sa

from billing.ledger.deferrals import deferrals
from billing.ledger.tables import (
    ACCOUNTS,
    ADJUSTING,
    SALES,
    VAT_ACCOUNTS,
    EntryKind,
    LedgerEntry,
    LedgerTotal,
)
from billing.ledger.vat import read_terms
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reports.details import columns
from reports.rows import ReportTable, table
from reports.scope import Scope
from reports.vat_summary import has_vat

UNCLASSIFIED = "unclassified"
_HEADER = ("day", "voucher", "account", "debit", "credit", "currency", "text", "merchant", "gateway")
_KEYS = ("day", "merchant", "gateway", "currency", "kind", "vat_terms")
_TEXTS = {
    EntryKind.CHARGE: "Billed",
    EntryKind.REVERSAL: "Reversed",
    EntryKind.FEE: "Fees",
    EntryKind.PAYOUT: "Payout",
    EntryKind.PAID_FROM_BANK: "Reversed, paid from the bank",
    EntryKind.OPENING_BALANCE: "Opening balance",
    EntryKind.FEE_DIFFERENCE: "Fee difference",
    EntryKind.WRITE_OFF: "Write-off",
    EntryKind.GOODWILL: "Goodwill refund",
}
_ONE_BY_ONE = (EntryKind.PAYOUT, *ADJUSTING)


class Posting(NamedTuple):
    """Debits are positive. Both `net` and `gross` sum to zero in a voucher."""

    day: date
    merchant: str
    gateway: str
    currency: str
    text: str
    role: str
    """The ledger's name for the account."""
    account: str
    net: int
    gross: int
    """With its VAT, and so nothing on a VAT line."""
    vat_code: str | None = None
    is_deferral: bool = False


def postings(runtime: Runtime, tx: Transaction, scope: Scope, currency: str | None) -> Iterator[Posting]:
    monthly = sorted(_deferral_postings(runtime, tx, scope), key=attrgetter(*_KEYS[:4]))
    lines = merge(_daily_postings(runtime, tx, scope), monthly, key=attrgetter("day"))
    return (line for line in lines if currency in (None, line.currency))


def _deferral_postings(runtime: Runtime, tx: Transaction, scope: Scope) -> Iterator[Posting]:
    """They have no VAT code, since the VAT was due with the sale."""
    rows = deferrals(runtime, tx, scope.first_day, scope.last_day, scope.owners)
    for row in sorted(rows, key=attrgetter("sales_account", "account")):
        about = (row.day, row.merchant, row.gateway, row.currency, f"Deferred revenue {row.day:%Y-%m}")
        sales = row.sales_account or runtime.settings.journal.sales
        sides = [("sales", sales, row.amount), ("deferred_revenue", row.account, -row.amount)]
        for role, account, amount in sorted(sides, key=lambda side: side[2] < 0):
            yield Posting(*about, role, account, amount, amount, is_deferral=True)


def _daily_postings(runtime: Runtime, tx: Transaction, scope: Scope) -> Iterator[Posting]:
    numbers = runtime.settings.journal.model_dump()
    for day, merchant, gateway, its_currency, kind, kept, reference, amount, vat in tx.stream(
        _movements(scope)
    ):
        about = (day, merchant, gateway, its_currency, f"{_TEXTS[kind]} {reference}".rstrip())
        terms, lines = read_terms(kept), []
        for role, sign in zip(ACCOUNTS[kind], (1, -1), strict=True):
            gross, tax = sign * int(amount), sign * int(vat)
            if terms and role in VAT_ACCOUNTS:
                account = terms.net_account or numbers[role]
                lines.append(Posting(*about, role, account, gross - tax, gross, terms.code))
                lines.append(Posting(*about, VAT_ACCOUNTS[role], terms.vat_account, tax, 0))
            else:
                code = UNCLASSIFIED if kind in SALES and role in VAT_ACCOUNTS else None
                lines.append(Posting(*about, role, numbers[role], gross, gross, code))
        yield from sorted((line for line in lines if line.net or line.gross), key=lambda line: line.net < 0)


def journal(runtime: Runtime, tx: Transaction, scope: Scope, currency: str | None = None) -> ReportTable:
    header = [*_HEADER, "vat_code"] if has_vat(runtime, tx, scope) else _HEADER

    def lines() -> Iterator[list[object]]:
        for line in postings(runtime, tx, scope, currency):
            # Bookkeeping systems take no negative debit, so a correction changes sides.
            sides = (line.net, None) if line.net > 0 else (None, -line.net)
            voucher = f"{line.day}-{line.gateway}-{line.currency}{'-deferred' if line.is_deferral else ''}"
            about = (line.currency, line.text, line.merchant, line.gateway, line.vat_code)
            yield [line.day, voucher, line.account, *sides, *about][: len(header)]

    return table(header, lines(), runtime.settings.timezone)


def _movements(scope: Scope) -> sa.Executable:
    """Each payout and adjustment keeps its own line and reference, to be matched with its papers."""
    total, entry = LedgerTotal.c, LedgerEntry.c
    total_keys, entry_keys = columns(LedgerTotal, *_KEYS), columns(LedgerEntry, *_KEYS, "reference")
    summed = (
        sa.select(
            *total_keys, sa.literal("").label("reference"), sa.func.sum(total.amount), sa.func.sum(total.vat)
        )
        .where(*scope.days(LedgerTotal), total.kind.not_in(_ONE_BY_ONE))
        .group_by(*total_keys)
    )
    # The totals say which days have any, which spares a walk through every payment's entries.
    their_days = sa.select(total.day).where(*scope.days(LedgerTotal), total.kind.in_(_ONE_BY_ONE))
    single = (
        sa.select(*entry_keys, sa.func.sum(entry.amount), sa.func.sum(entry.vat))
        .where(entry.day.in_(their_days), *scope.owner(LedgerEntry), entry.kind.in_(_ONE_BY_ONE))
        .group_by(*entry_keys)
    )
    return sa.union_all(summed, single).order_by(*_KEYS, "reference")
