"""`ledger verify`: the ledger against itself, and against verdicts worked out afresh."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import sqlalchemy as sa

from billing.ledger.tables import (
    ACCOUNTS,
    ADJUSTING,
    DIMENSIONS,
    VAT_ACCOUNTS,
    ClosedPeriod,
    EntryKind,
    LedgerEntry,
    LedgerTotal,
)
from billing.ledger.vat import vat_in
from billing.payments.evidence import evidence_of
from billing.payments.live_totals import live_totals_that_differ
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.verdict import judge
from billing.reversals.tables import PaidFrom, Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.adjustments.tables import Adjustment, AdjustmentStatus
from reconciler.payouts.tables import Payout

_SUMS = (sa.func.sum(LedgerEntry.c.amount), sa.func.sum(LedgerEntry.c.vat))


@dataclass
class Audit:
    payments: int = 0
    entries: int = 0
    problems: list[str] = field(default_factory=list)
    balances: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By currency and account; debits are positive."""


def verify_ledger(runtime: Runtime) -> Audit:
    audit = Audit()
    with runtime.db.snapshot() as tx:
        _check_accounts(tx, audit)
        audit.problems += _totals_that_differ(tx)
        audit.problems += _payouts_that_differ(tx)
        audit.problems += _adjustments_that_differ(tx)
        audit.problems += _entries_after_a_close(tx)
        for payments in tx.in_batches(Payment):
            audit.payments += len(payments)
            audit.problems += _payments_that_differ(tx, payments)
        audit.problems += live_totals_that_differ(tx)
    return audit


def _check_accounts(tx: Transaction, audit: Audit) -> None:
    keys = [LedgerEntry.c[name] for name in ("kind", "debit_account", "credit_account", "currency")]
    sums = sa.select(*keys, *_SUMS, sa.func.count()).group_by(*keys)
    for kind, debit, credit, currency, amount, vat, count in tx.execute(sums):
        audit.entries += count
        for account, sign in ((debit, 1), (credit, -1)):
            audit.balances[currency, account] += sign * int(amount)
            if vat and account in VAT_ACCOUNTS:
                audit.balances[currency, account] -= sign * int(vat)
                audit.balances[currency, VAT_ACCOUNTS[account]] += sign * int(vat)
        if ACCOUNTS.get(kind) != (debit, credit):
            audit.problems.append(f"{count} {kind} entries debit {debit} and credit {credit}")


def _totals_that_differ(tx: Transaction) -> Iterator[str]:
    keys = [LedgerEntry.c[name] for name in DIMENSIONS]
    signs = sa.case((LedgerEntry.c.amount > 0, 1), else_=-1)
    summed = sa.select(*keys, *_SUMS, sa.func.sum(signs)).group_by(*keys)
    kept = sa.select(*(LedgerTotal.c[name] for name in (*DIMENSIONS, "amount", "vat", "entries")))
    differing = {tuple(row) for row in tx.execute(summed)} ^ {tuple(row) for row in tx.execute(kept)}
    for day, gateway, kind in sorted({(row[0], row[2], row[7]) for row in differing}):
        yield f"the {kind} total of {gateway} on {day} is not the sum of its entries"


def _payouts_that_differ(tx: Transaction) -> Iterator[str]:
    unexplained: Counter[tuple[str, str | None, str]] = Counter()
    for row in tx.all(LedgerEntry, LedgerEntry.c.payment_id.is_(None)):
        if row.kind == EntryKind.PAYOUT:
            unexplained[row.gateway, row.reference, row.currency] += row.amount
        elif row.kind not in ADJUSTING:
            yield f"{row.kind} entry {row.id} belongs to no payment"
    for payout in tx.all(Payout, Payout.c.undone_at.is_(None)):
        unexplained[payout.gateway, payout.reference, payout.currency] -= payout.amount
    for (gateway, reference, currency), amount in unexplained.items():
        if amount:
            yield f"payout {reference!r} from {gateway} differs from its entries by {amount} ({currency})"


def _adjustments_that_differ(tx: Transaction) -> Iterator[str]:
    unexplained: Counter[tuple[str, str | None, str, str]] = Counter()
    for row in tx.all(LedgerEntry, LedgerEntry.c.kind.in_(ADJUSTING)):
        unexplained[row.gateway, row.reference, row.currency, row.kind] += row.amount
        if row.payment_id is None and row.vat != vat_in(row.amount, row.vat_terms):
            yield f"{row.kind} entry {row.id} has VAT of {row.vat}, which is not its rate's"
    for made in tx.all(Adjustment, Adjustment.c.status == AdjustmentStatus.BOOKED):
        unexplained[made.gateway, made.reference, made.currency, made.kind] -= made.amount
    for (gateway, reference, currency, kind), amount in unexplained.items():
        if amount:
            yield f"{kind} {reference!r} of {gateway} differs from its entries by {amount} ({currency})"


def _vat_that_differs(rows: list[LedgerEntry], history: set[str]) -> Iterator[str]:
    """Against the terms that were booked, since the settings may have changed."""
    amounts: Counter[tuple[str | None, str, str]] = Counter()
    vats = amounts.copy()
    for row in rows:
        amounts[row.payment_id, row.kind, row.vat_terms] += row.amount
        vats[row.payment_id, row.kind, row.vat_terms] += row.vat
    for (payment_id, kind, terms), amount in amounts.items():
        if (vat := vats[payment_id, kind, terms]) != (due := vat_in(amount, terms)):
            yield f"payment {payment_id} has VAT of {vat} on its {kind} entries, where its rate gives {due}"
        if (
            kind == EntryKind.REVERSAL
            and amount
            and payment_id not in history
            and not amounts[payment_id, EntryKind.CHARGE, terms]
        ):
            yield f"payment {payment_id} is reversed on other VAT terms than it was charged on"


def _entries_after_a_close(tx: Transaction) -> Iterator[str]:
    for closing in tx.all(ClosedPeriod, order_by=[ClosedPeriod.c.last_day]):
        added = (LedgerEntry.c.id > closing.last_entry_id, LedgerEntry.c.day <= closing.last_day)
        if count := tx.count(LedgerEntry, *added):
            yield f"{count} entries were booked up to {closing.last_day} after those days were closed"


def _payments_that_differ(tx: Transaction, payments: list[Payment]) -> Iterator[str]:
    owners = {payment.id: (payment.merchant, payment.gateway) for payment in payments}
    ids = list(owners)
    evidence = evidence_of(tx, ids)
    refunded = {
        row.payment_id: row.paid_from
        for row in tx.where_in(Reversal, "payment_id", ids)
        if row.status == ReversalStatus.COMPLETED
    }
    booked: defaultdict[str | None, Counter[tuple[str, str]]] = defaultdict(Counter)
    entries = tx.where_in(LedgerEntry, "payment_id", ids)
    yield from _vat_that_differs(entries, {payment.id for payment in payments if payment.is_history})
    for row in entries:
        booked[row.payment_id][row.kind, row.currency] += row.amount
        if (row.merchant, row.gateway) != owners[row.payment_id or ""]:
            yield f"entry {row.id} is booked to {row.merchant} at {row.gateway}, which its payment is not"
    for payment in payments:
        status = judge(payment, evidence[payment.id]).status
        if status != payment.status:
            yield f"payment {payment.id} is stored as {payment.status}, but its evidence says {status}"
        is_reversed = status == PaymentStatus.REVERSED
        if is_reversed != (payment.id in refunded):
            yield f"payment {payment.id} is {status}, which its reversal's status contradicts"
        is_from_bank = refunded.get(payment.id) == PaidFrom.BANK
        expected: dict[tuple[str, str], int] = {
            (EntryKind.CHARGE, payment.currency): payment.amount if status in CHARGED else 0,
            (EntryKind.REVERSAL, payment.currency): payment.amount if is_reversed else 0,
            (EntryKind.PAID_FROM_BANK, payment.currency): payment.amount if is_from_bank else 0,
            (EntryKind.GOODWILL, payment.currency): payment.goodwill or 0,
        }
        if payment.is_history:  # only a refund from after the books' start is in them
            is_booked = booked[payment.id][EntryKind.REVERSAL, payment.currency] != 0
            expected = {
                key: amount for key, amount in expected.items() if is_booked and key[0] != EntryKind.CHARGE
            }
        for key in expected.keys() | booked[payment.id].keys():
            amount = booked[payment.id][key]
            is_due_fee = key == (EntryKind.FEE, payment.currency) and status in CHARGED and amount >= 0
            if amount != expected.get(key, 0) and not is_due_fee:
                yield f"payment {payment.id} is {status}, but {key[0]} entries sum to {amount} ({key[1]})"
