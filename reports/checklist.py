"""A month matched four ways: our payments, the gateway's reports, its statement and the bank."""

from collections.abc import Iterable
from itertools import islice
from typing import Literal

from pydantic import BaseModel, Field

from billing.ledger.days import Month
from billing.money import format_amount
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.adjustments.tables import WAITING, Adjustment
from reconciler.payouts.importing import open_questions
from reconciler.periods.closing import PeriodReview, review_period
from reports.payout_ties import Tie, payout_ties
from reports.roll_forward import roll_forward
from reports.scope import Scope
from reports.statement_check import lacking_statements
from reports.statement_differences import differences
from reports.statement_nets import TiedStatement
from reports.unexplained import Unexplained, unexplained_at
from reports.vat_summary import vat_summary

StepName = Literal[
    "outcomes", "decisions", "adjustments", "statements", "lines", "questions", "payouts", "vat"
]
STEPS: dict[StepName, tuple[str, str]] = {
    "outcomes": (
        "Every payment has an outcome.",
        "Import the statement and say that the month is complete, or decide each payment's case.",
    ),
    "decisions": (
        "No reversal or case is waiting.",
        "Approve or dismiss the reversals, and resolve the cases.",
    ),
    "adjustments": ("No adjustment waits for a second person.", "Approve or undo them before you close."),
    "statements": ("Every account has its statement.", "Import the statements that are missing."),
    "lines": (
        "The statements agree with our books.",
        "Once they are in, ask the gateway about each line that differs. Adjust what it will not correct.",
    ),
    "questions": (
        "No credit in the bank waits for an answer.",
        "Look each one up in the bank, and say whether it is recorded already.",
    ),
    "payouts": (
        "The bank has received what the statements say.",
        "Import the bank's file once the gateway has paid. Book a difference that stays as an adjustment.",
    ),
    "vat": (
        "Every sale has a VAT class.",
        "Give each merchant a default class, and post the unclassified sales by hand.",
    ),
}
"""What is true when a step is done, and what to do until then."""
MOST_COUNTED = 1000


class ChecklistItem(BaseModel):
    name: StepName
    done: bool
    left: int = Field(description=f"How many things are in the way. Lines are counted up to {MOST_COUNTED}")
    gateways: list[str] = Field(description="The accounts that it concerns, for statements and payouts")


class Checklist(PeriodReview):
    steps: list[ChecklistItem]
    ties: list[Tie] = Field(description="The month's statements, and the payouts that pay them or came in it")
    balances: list[Unexplained] = Field(description="As things stand now, in a closed month too")
    is_explained: bool

    def verdict(self) -> str:
        """Accounts are never set off against each other."""
        left = [
            f"{format_amount(row.unexplained, row.currency)} unexplained at {row.gateway}"
            for row in self.balances
            if row.unexplained
        ]
        return "; ".join(left) or "0.00 unexplained"


def month_checklist(runtime: Runtime, month: Month) -> Checklist:
    review, scope = review_period(runtime, month), Scope(month.first_day, month.last_day)
    with runtime.db.snapshot() as tx:
        books, every_tie = roll_forward(tx, scope), payout_ties(tx)
        balances = unexplained_at(tx, month.last_day, books, every_tie)
        differing = _differing(tx, scope)
        waiting, asked = tx.all(Adjustment, WAITING), [row.gateway for row in open_questions(tx)]
        unstated = [account.gateway for account in lacking_statements(tx, scope)]
        unclassified = [line for line in vat_summary(tx, scope) if line.code is None and line.amount]
    ties = [tie for tie in every_tie if is_of(tie, scope)]
    open_accounts = {(row.merchant, row.gateway, row.currency) for row in balances if row.unexplained}
    # A later one may be what explains this month.
    proposed = sum(
        row.day <= month.last_day or (row.merchant, row.gateway, row.currency) in open_accounts
        for row in waiting
    )
    own = [
        tie for tie in ties if not tie.statements or any(_overlaps(item, scope) for item in tie.statements)
    ]
    # A tie that lacks a side may be in order, as is the payout of an opening balance.
    unpaid = [
        tie.gateway
        for tie in own
        if tie.is_unexplained or (tie.status in ("unpaid", "no_statement") and tie.account in open_accounts)
    ]
    steps = [
        _step("outcomes", sum(tally.count for tally in review.unsettled)),
        _step("decisions", sum(tally.count for tally in review.waiting_reversals) + review.open_cases),
        *([_step("adjustments", proposed)] if proposed else []),
        _step("statements", len(unstated), unstated),
        _step("lines", sum(account in open_accounts for account in differing) + len(unstated)),
        *([_step("questions", len(asked), asked)] if asked else []),
        _step("payouts", len(unpaid + unstated), unpaid + unstated),
        *([_step("vat", len(unclassified))] if runtime.settings.vat else []),
    ]
    return Checklist(
        **dict(review), steps=steps, ties=ties, balances=balances, is_explained=not open_accounts
    )


def _step(name: StepName, left: int, gateways: Iterable[str] = ()) -> ChecklistItem:
    return ChecklistItem(name=name, done=not left, left=left, gateways=sorted(set(gateways)))


def _differing(tx: Transaction, scope: Scope) -> list[tuple[str, str, str]]:
    found = differences(tx, scope.first_day, scope.last_day)
    return [(item.merchant, item.gateway, item.currency) for item in islice(found, MOST_COUNTED)]


def _overlaps(statement: TiedStatement, scope: Scope) -> bool:
    return statement.due_from <= scope.last_day and statement.last_day >= scope.first_day


def is_of(tie: Tie, scope: Scope) -> bool:
    came_in_it = any(scope.first_day <= payout.day <= scope.last_day for payout in tie.payouts)
    return came_in_it or any(_overlaps(statement, scope) for statement in tie.statements)


def checklist_text(checklist: Checklist) -> str:
    lines = []
    for step in checklist.steps:
        goal, advice = STEPS[step.name]
        where = f" ({', '.join(step.gateways)})" if step.gateways else ""
        lines.append(f"[x] {goal}" if step.done else f"[ ] {goal} Left: {step.left}{where}. {advice}")
    lines += [f"Payout {tie.payouts[0].reference}: {tie}" for tie in checklist.ties if tie.is_unexplained]
    return "\n".join([*lines, f"{checklist.month}: {checklist.verdict()}"]) + "\n"
