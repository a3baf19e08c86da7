"""Payouts beside the statements that they pay. Worked out when asked for, so an undo leaves no trace."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.ledger.accounts import Receivable
from billing.ledger.days import Month
from billing.ledger.tables import EntryKind, LedgerTotal
from billing.money import format_amount
from billing.store.transaction import Transaction
from reconciler.adjustments.tables import Adjustment, AdjustmentKind, AdjustmentStatus
from reconciler.payouts.pairing import Pair, Sum, pair
from reconciler.payouts.tables import Payout
from reconciler.statements.tables import COUNTS, Statement, read_again

Cause = Literal["fees_not_stated", "vat_on_fees", "fees_not_taken", "lines_differ", "part_paid", "other_days"]
CAUSES: dict[Cause, str] = {
    "fees_not_stated": "The statement gives no fees, so ours are used. The gateway's may differ.",
    "vat_on_fees": "It is 25% of the fees, so the gateway may have added VAT to them.",
    "fees_not_taken": "It equals the fees, so the gateway may send an invoice for them.",
    "lines_differ": "Some of the statement's lines differ from our books.",
    "part_paid": "The gateway may hold some of it back, or pay in parts.",
    "other_days": "The payout may cover days that no imported statement has.",
}


class TiedStatement(BaseModel):
    id: str
    filename: str
    first_day: date
    last_day: date
    fees: int = Field(description="Ours for its days, where it gives none")
    net: int
    states_fees: bool
    has_differences: bool


class TiedPayout(BaseModel):
    id: str
    day: date
    reference: str
    amount: int


class Tie(BaseModel):
    merchant: str
    gateway: str
    currency: str
    status: Literal["agrees", "adjusted", "differs", "unpaid", "no_statement"]
    statements: list[TiedStatement]
    payouts: list[TiedPayout]
    stated: int
    paid: int
    difference: int = Field(description="paid - stated")
    causes: list[Cause] = Field(description="What could explain a difference")

    @property
    def account(self) -> Receivable:
        return Receivable(self.merchant, self.gateway, self.currency)

    def sentences(self) -> list[str]:
        return [CAUSES[cause] for cause in self.causes]

    def __str__(self) -> str:
        files = ", ".join(item.filename for item in self.statements)
        difference = format_amount(self.difference, self.currency)
        return {
            "agrees": f"It pays {files}.",
            "adjusted": f"It pays {files}, and the difference of {difference} is adjusted.",
            "differs": " ".join([f"It differs by {difference} from {files}.", *self.sentences()]),
        }.get(self.status, "No statement fits it.")


def payout_ties(tx: Transaction, merchant: str | None = None) -> list[Tie]:
    stated: defaultdict[Receivable, dict[str, TiedStatement]] = defaultdict(dict)
    paid: defaultdict[Receivable, dict[str, TiedPayout]] = defaultdict(dict)
    for account, statement in _statements(tx):
        stated[account][statement.id] = statement
    for row in tx.all(Payout, Payout.c.undone_at.is_(None), order_by=[Payout.c.day, Payout.c.id]):
        paid[Receivable(row.merchant, row.gateway, row.currency)][row.id] = TiedPayout.model_validate(
            vars(row)
        )
    ties = [
        _tie(account, found, stated[account], paid[account])
        for account in sorted(stated.keys() | paid.keys())
        if merchant in (None, account.merchant)
        for found in pair(
            [Sum(item.id, item.last_day, item.net) for item in stated[account].values()],
            [Sum(item.id, item.day, item.amount) for item in paid[account].values()],
        )
    ]
    kinds = (AdjustmentKind.FEE_DIFFERENCE, AdjustmentKind.WRITE_OFF)
    made = tx.all(Adjustment, Adjustment.c.status == AdjustmentStatus.BOOKED, Adjustment.c.kind.in_(kinds))
    for tie in ties:
        if tie.status == "differs" and (used := _making_up(tie, made)):
            tie.status, tie.causes = "adjusted", []
            made = [row for row in made if row not in used]
    return ties


def _making_up(tie: Tie, adjustments: list[Adjustment]) -> list[Adjustment]:
    """One of its days, or all those of its statements' months, if that is the difference."""
    first, last = tie.statements[0].first_day, Month.of(tie.statements[-1].last_day).last_day
    own = [
        row
        for row in adjustments
        if (row.gateway, row.currency) == (tie.gateway, tie.currency) and row.day >= first
    ]
    choices = [
        [row for row in own if row.day <= last],
        *([row] for row in own if row.day <= tie.payouts[-1].day),
    ]
    return next((rows for rows in choices if sum(row.amount for row in rows) == -tie.difference), [])


def ties_by_payout(tx: Transaction, merchant: str | None = None) -> dict[str, Tie]:
    return {payout.id: tie for tie in payout_ties(tx, merchant) for payout in tie.payouts}


def _statements(tx: Transaction) -> Iterator[tuple[Receivable, TiedStatement]]:
    keys = (LedgerTotal.c.gateway, LedgerTotal.c.currency, LedgerTotal.c.day)
    query = sa.select(*keys, sa.func.sum(LedgerTotal.c.amount)).where(LedgerTotal.c.kind == EntryKind.FEE)
    our_fees: defaultdict[tuple[str, str], Counter[date]] = defaultdict(Counter)
    for gateway, currency, day, amount in tx.execute(query.group_by(*keys)):
        our_fees[gateway, currency][day] += int(amount)
    files = tx.all(Statement, COUNTS, Statement.c.lines > 0, order_by=[Statement.c.last_day, Statement.c.id])
    for row in files:
        if any(_replaces(other, row) for other in files):
            continue
        first, last, states_fees = row.first_day or date.min, row.last_day or date.min, "fee" in row.columns
        differing = sum(row.summary.values()) - row.summary["matched"] - row.already_counted
        for total in row.totals:
            ours = our_fees[row.gateway, total["currency"]].items()
            fees = total["fees"] if states_fees else sum(fee for day, fee in ours if first <= day <= last)
            figures = {
                "fees": fees,
                "net": total["gross"] - total["reversed"] - fees,
                "states_fees": states_fees,
            }
            tied = TiedStatement.model_validate(vars(row) | figures | {"has_differences": differing > 0})
            yield Receivable(row.merchant, row.gateway, total["currency"]), tied


def _replaces(one: Statement, other: Statement) -> bool:
    """Where files repeat each other, the one that has the most is what the gateway pays by."""
    if one.gateway != other.gateway or not (
        one.first_day and one.last_day and other.first_day and other.last_day
    ):
        return False
    if one.checksum.startswith(read_again(other)):
        return True
    repeated = max(one.already_counted, other.already_counted)
    overlap = one.first_day <= other.last_day and other.first_day <= one.last_day
    return overlap and repeated * 2 > other.lines and (one.lines, one.id) > (other.lines, other.id)


def _tie(
    account: Receivable, found: Pair, stated: dict[str, TiedStatement], paid: dict[str, TiedPayout]
) -> Tie:
    statements, gap = [stated[item.id] for item in found.statements], found.difference
    fees = sum(item.fees for item in statements)
    fitting: dict[Cause, bool] = {
        "vat_on_fees": fees > 0 and abs(gap * 4 + fees) <= max(4, fees // 25),
        "fees_not_taken": gap == fees,
        "fees_not_stated": not all(item.states_fees for item in statements),
        "lines_differ": any(item.has_differences for item in statements),
        "part_paid": gap < 0,
        "other_days": gap > 0,
    }
    differs = bool(gap and statements and found.payouts)
    return Tie(
        **account._asdict(),
        status="differs" if differs else "agrees" if not gap else "unpaid" if statements else "no_statement",
        statements=statements,
        payouts=[paid[item.id] for item in found.payouts],
        stated=sum(item.amount for item in found.statements),
        paid=sum(item.amount for item in found.payouts),
        difference=gap,
        causes=[cause for cause, fits in fitting.items() if fits and differs],
    )
