"""Payouts beside the statements that they pay. Worked out when asked for, so an undo leaves no trace."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import combinations, groupby
from typing import Literal

from pydantic import BaseModel, Field

from billing.ledger.accounts import Receivable
from billing.ledger.days import Month
from billing.money import format_amount
from billing.store.transaction import Transaction
from reconciler.adjustments.tables import Adjustment, AdjustmentKind, AdjustmentStatus
from reconciler.payouts.pairing import Pair, Sum, pair
from reconciler.payouts.tables import Payout
from reconciler.ties.tables import PayoutTie
from reports.statement_nets import TiedStatement, statement_nets

Cause = Literal["fees_not_stated", "vat_on_fees", "fees_not_taken", "lines_differ", "part_paid", "other_days"]
CAUSES: dict[Cause, str] = {
    "fees_not_stated": "The statement gives no fees, so ours are used. The gateway's may differ.",
    "vat_on_fees": "It is about 25% of the fees, so the gateway may have added VAT to them.",
    "fees_not_taken": "It equals the fees, so the gateway may send an invoice for them.",
    "lines_differ": "Some of the statement's lines differ from our books.",
    "part_paid": "The gateway may hold some of it back, or pay in parts.",
    "other_days": "The payout may cover days that no imported statement has.",
}
_MOST_COMBINED = 12


class TiedPayout(BaseModel):
    id: str
    day: date
    reference: str
    amount: int
    set_by_hand: bool = Field(default=False, description="A person has said which statements it pays")


class TiedAdjustment(BaseModel):
    id: str
    day: date
    amount: int = Field(description="By how much it lowers what the gateway owes")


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
    adjustments: list[TiedAdjustment] = Field(description="They count in the month of its statements")

    @property
    def account(self) -> Receivable:
        return Receivable(self.merchant, self.gateway, self.currency)

    @property
    def is_unexplained(self) -> bool:
        """Money has come, and neither its statements nor an adjustment account for the amount."""
        return self.status == "differs"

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
    stands_for: dict[str, str] = {}
    for account, statement in statement_nets(tx, merchant):
        stated[account][statement.id] = statement
        stands_for |= dict.fromkeys([statement.id, *statement.replaces], statement.id)
    chosen: defaultdict[str, set[str]] = defaultdict(set)
    for choice in tx.all(PayoutTie):
        if choice.statement_id in stands_for:  # or it has been undone
            chosen[choice.payout_id].add(stands_for[choice.statement_id])
    for row in tx.all(Payout, Payout.c.undone_at.is_(None), order_by=[Payout.c.day, Payout.c.id]):
        payout = TiedPayout.model_validate(vars(row) | {"set_by_hand": row.id in chosen})
        paid[Receivable(row.merchant, row.gateway, row.currency)][row.id] = payout
    booked = Adjustment.c.status == AdjustmentStatus.BOOKED, Adjustment.c.kind != AdjustmentKind.GOODWILL
    made = tx.all(Adjustment, *booked, order_by=[Adjustment.c.day, Adjustment.c.id])
    ties: list[Tie] = []
    for account in sorted(key for key in stated.keys() | paid.keys() if merchant in (None, key.merchant)):
        pairs = pair(
            [Sum(item.id, item.last_day, item.net) for item in stated[account].values()],
            [Sum(item.id, item.day, item.amount) for item in paid[account].values()],
            chosen,
        )
        own = [_tie(account, found, stated[account], paid[account]) for found in pairs]
        _share_out([row for row in made if (row.merchant, row.gateway, row.currency) == account], own)
        ties += own
    return ties


def ties_by_payout(tx: Transaction, merchant: str | None = None) -> dict[str, Tie]:
    return {payout.id: tie for tie in payout_ties(tx, merchant) for payout in tie.payouts}


def _share_out(adjustments: list[Adjustment], ties: Sequence[Tie]) -> None:
    """The one rule for which of an account's ties an adjustment explains. The surest readings go first."""

    def give(tie: Tie, rows: list[Adjustment]) -> None:
        tie.adjustments += [TiedAdjustment(id=row.id, day=row.day, amount=_lowers(row)) for row in rows]
        adjustments[:] = [row for row in adjustments if row not in rows]

    def explain(group: list[Tie], through: Callable[[Tie], date]) -> None:
        if rows := _making_up(group, adjustments, max(map(through, group))):
            give(group[-1], rows)
            for tie in group:
                tie.status, tie.causes = "adjusted", []

    def having(*statuses: str) -> list[Tie]:
        return [tie for tie in ties if tie.status in statuses]

    for tie in having("differs"):
        explain([tie], _last_day)
    for _, of_one_month in groupby(having("differs"), _end_of_month):
        explain(list(of_one_month), _last_day)
    for tie in having("differs") + having("unpaid"):
        explain([tie], lambda _: date.max)
    # One on a payout's day is about that payout, whatever its amount. A month's last day is the month's own.
    for tie in having("differs", "adjusted", "agrees"):
        days = {item.day for item in tie.payouts if item.day != Month.of(item.day).last_day}
        give(tie, [row for row in adjustments if row.day in days and not _is_opening(row)])


def _making_up(ties: Sequence[Tie], adjustments: Sequence[Adjustment], through: date) -> list[Adjustment]:
    """Those that come to what is missing, by the statements or else by our books."""
    first, paid = ties[0].statements[0].due_from, sum(tie.paid for tie in ties)
    statements = [item for tie in ties for item in tie.statements]
    missing = {sum(item.net for item in statements) - paid, sum(item.our_net for item in statements) - paid}
    own = [row for row in adjustments if row.day <= through and (row.day >= first or _is_opening(row))]

    def choices() -> Iterator[Sequence[Adjustment]]:
        yield [row for row in own if row.day <= _end_of_month(ties[-1])]
        yield from ([row] for row in own)
        yield own
        for size in (2, 3):
            yield from combinations(own[:_MOST_COMBINED], size)

    return next((list(rows) for rows in choices() if rows and sum(map(_lowers, rows)) in missing), [])


def _is_opening(adjustment: Adjustment) -> bool:
    return adjustment.kind == AdjustmentKind.OPENING_BALANCE


def _lowers(adjustment: Adjustment) -> int:
    return -adjustment.amount if _is_opening(adjustment) else adjustment.amount


def _end_of_month(tie: Tie) -> date:
    return Month.of(tie.statements[-1].last_day).last_day


def _last_day(tie: Tie) -> date:
    return max(_end_of_month(tie), tie.payouts[-1].day)


def _tie(
    account: Receivable, found: Pair, stated: dict[str, TiedStatement], paid: dict[str, TiedPayout]
) -> Tie:
    statements, gap = [stated[item.id] for item in found.statements], found.difference
    fees = sum(item.fees for item in statements)
    beyond = gap if sum(item.net for item in statements) >= 0 else -gap
    fitting: dict[Cause, bool] = {
        "vat_on_fees": fees > 0 and abs(gap * 4 + fees) <= max(4, fees // 25),
        "fees_not_taken": gap == fees,
        "fees_not_stated": not all(item.states_fees for item in statements),
        "lines_differ": any(item.has_differences for item in statements),
        "part_paid": beyond < 0,
        "other_days": beyond > 0,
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
        adjustments=[],
    )
