"""The ledger as vouchers for the company's own books: one for each day, gateway account and currency."""

from collections.abc import Iterator

import sqlalchemy as sa

from billing.ledger.tables import ACCOUNTS, EntryKind, LedgerEntry, LedgerTotal
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reports.details import columns
from reports.rows import Table, streamed, table
from reports.scope import Scope

_HEADER = ("day", "voucher", "account", "debit", "credit", "currency", "text", "merchant", "gateway")
_KEYS = ("day", "merchant", "gateway", "currency", "kind")
_TEXTS = {
    EntryKind.CHARGE: "Billed",
    EntryKind.REVERSAL: "Reversed",
    EntryKind.FEE: "Fees",
    EntryKind.PAYOUT: "Payout",
}


def journal(runtime: Runtime, tx: Transaction, scope: Scope) -> Table:
    numbers = runtime.settings.journal.model_dump()

    def lines() -> Iterator[list[object]]:
        for day, merchant, gateway, currency, kind, reference, amount in streamed(tx, _movements(scope)):
            if not amount:
                continue
            # Bookkeeping systems take no negative debit, so a correction changes sides.
            debited, credited = ACCOUNTS[kind] if amount > 0 else reversed(ACCOUNTS[kind])
            voucher = f"{day}-{gateway}-{currency}"
            about = (currency, f"{_TEXTS[kind]} {reference}".rstrip(), merchant, gateway)
            yield [day, voucher, numbers[debited], abs(amount), None, *about]
            yield [day, voucher, numbers[credited], None, abs(amount), *about]

    return table(_HEADER, lines(), runtime.settings.timezone)


def _movements(scope: Scope) -> sa.Executable:
    """Each payout keeps its own line and reference, to be matched with the bank's statement."""
    total_keys, payout_keys = columns(LedgerTotal, *_KEYS), columns(LedgerEntry, *_KEYS, "reference")
    totals = (
        sa.select(*total_keys, sa.literal("").label("reference"), sa.func.sum(LedgerTotal.c.amount))
        .where(*scope.days(LedgerTotal), LedgerTotal.c.kind != EntryKind.PAYOUT)
        .group_by(*total_keys)
    )
    payouts = (
        sa.select(*payout_keys, sa.func.sum(LedgerEntry.c.amount))
        .where(*scope.days(LedgerEntry), LedgerEntry.c.payment_id.is_(None))
        .group_by(*payout_keys)
    )
    return sa.union_all(totals, payouts).order_by(*_KEYS, "reference")
