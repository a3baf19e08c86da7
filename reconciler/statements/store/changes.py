"""What an undo changes, measured by looking before and after. A preview is the same, rolled back."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import date

from pydantic import BaseModel, Field

from billing.cases.tables import Case, CaseStatus
from billing.ledger.days import Month
from billing.ledger.tables import EntryKind, LedgerEntry
from billing.payments.tables import Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalStatus
from billing.store.transaction import Transaction

SHOWN_PAYMENTS = 100


class PaymentChange(BaseModel):
    id: str
    amount: int
    currency: str
    subscription_id: str | None
    status_before: PaymentStatus
    status: PaymentStatus
    reversal_before: ReversalStatus | None
    reversal: ReversalStatus | None


class Correction(BaseModel):
    kind: EntryKind
    day: date
    late_for: date | None = Field(description="The day that it belongs to, where that day is closed")
    currency: str
    amount: int


class Changes(BaseModel):
    payments_changed: int = 0
    payments: list[PaymentChange] = Field(default=[], description="The first 100")
    cases_closed: int = 0
    cases_opened: int = 0
    lines_changed: int = Field(default=0, description="Of other statements, which are judged again")
    entries: list[Correction] = Field(default=[], description="The ledger's new entries, summed by day")
    closed_months: list[str] = Field(
        default=[], description="They keep their figures, and their corrections go to the first open day"
    )


@contextmanager
def measuring(
    tx: Transaction, changes: Changes, payment_ids: Collection[str], subjects: Collection[str]
) -> Iterator[None]:
    """Adds what happens to these payments, and to the cases about them or these subjects."""

    def states() -> dict[str, tuple[Payment, ReversalStatus | None]]:
        reversals = {row.payment_id: row.status for row in tx.where_in(Reversal, "payment_id", payment_ids)}
        return {row.id: (row, reversals.get(row.id)) for row in tx.where_in(Payment, "id", payment_ids)}

    def open_cases() -> set[str]:
        cases = tx.where_in(Case, "payment_id", payment_ids) + tx.where_in(Case, "subject", subjects)
        return {case.id for case in cases if case.status == CaseStatus.OPEN}

    before, were_open = states(), open_cases()
    booked = {row.id for row in tx.where_in(LedgerEntry, "payment_id", payment_ids)}
    yield
    are_open = open_cases()
    changes.cases_closed += len(were_open - are_open)
    changes.cases_opened += len(are_open - were_open)
    for payment_id, (payment, reversal) in sorted(states().items()):
        was = {"status_before": before[payment_id][0].status, "reversal_before": before[payment_id][1]}
        if (payment.status, reversal) != tuple(was.values()):
            changes.payments_changed += 1
            if len(changes.payments) < SHOWN_PAYMENTS:
                changes.payments.append(
                    PaymentChange.model_validate(vars(payment) | was | {"reversal": reversal})
                )
    _add_entries(
        changes, [row for row in tx.where_in(LedgerEntry, "payment_id", payment_ids) if row.id not in booked]
    )


def _add_entries(changes: Changes, entries: list[LedgerEntry]) -> None:
    sums: Counter[tuple[date, date, str, EntryKind]] = Counter()
    rows: list[Correction | LedgerEntry] = [*changes.entries, *entries]
    for row in rows:
        sums[row.late_for or row.day, row.day, row.currency, row.kind] += row.amount
    changes.entries = [
        Correction(kind=kind, day=day, late_for=None if due == day else due, currency=currency, amount=amount)
        for (due, day, currency, kind), amount in sorted(sums.items())
    ]
    late = {str(Month.of(row.late_for)) for row in changes.entries if row.late_for}
    changes.closed_months = sorted(late.union(changes.closed_months))
