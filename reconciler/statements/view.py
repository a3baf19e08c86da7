"""Statements and their lines, as users see them."""

from copy import copy
from datetime import date, datetime

from pydantic import BaseModel, Field, computed_field

from billing.errors import InvalidInput, NotFound
from billing.sentences import Said
from billing.store.pages import Page
from billing.store.transaction import Condition, Transaction
from reconciler.statements.tables import (
    UNPUBLISHED,
    VISIBLE,
    LineOutcome,
    LineType,
    Statement,
    StatementLine,
)


class OutcomeCounts(BaseModel):
    matched: int
    amount_mismatch: int
    missing_locally: int
    missing_on_statement: int
    status_mismatch: int
    duplicate: int


class StatementTotal(BaseModel):
    currency: str
    gross: int
    reversed: int
    fees: int


class StatementView(BaseModel):
    id: str | None = Field(description="Null for a dry run of a new file")
    merchant: str
    gateway: str
    filename: str
    columns: dict[str, str] = Field(description="The heading that each column was read from")
    passed_over: list[Said] = Field(description="Each column, sheet, section and row that was not read")
    other_accounts: dict[str, int] = Field(description="How many lines fit a payment of each other account")
    first_day: date | None
    last_day: date | None
    complete: str | None = Field(description="The month that it is said to have all of")
    not_billed: list[str] = Field(description="That month's unknown payments which it shows were not billed")
    left_unknown: dict[str, int] = Field(description="How many others there are, by reason")
    adopted: int = Field(
        description="How many of its charges became external payments. They count as matched"
    )
    adopted_amounts: dict[str, int] = Field(description="Their sum, by currency")
    lines: int
    summary: OutcomeCounts
    already_counted: int = Field(description="How many of the duplicates only repeat an earlier statement")
    fee_differences: int
    totals: list[StatementTotal]
    imported_by: str
    created_at: datetime
    undone_at: datetime | None
    undone_by: str | None
    undo_note: str | None

    @computed_field(description="Another account, if more lines fit its payments than this one's")  # type: ignore[prop-decorator]
    @property
    def fits_gateway(self) -> str | None:
        best = max(self.other_accounts, key=self.other_accounts.__getitem__, default=None)
        fitting_here = self.lines - self.summary.missing_locally - self.summary.duplicate
        return best if best and self.other_accounts[best] > fitting_here else None


class LineView(BaseModel):
    outcome: LineOutcome
    detail: Said
    sheet: str | None
    row: int | None
    reference: str | None
    msisdn: str | None
    payment_id: str | None
    type: LineType
    day: date
    currency: str
    amount: int | None
    our_amount: int | None
    fee: int | None
    our_fee: int | None
    explained_by: str | None = Field(description="The statement that took the difference away")


class ImportResult(StatementView):
    dry_run: bool
    already_imported: bool
    differences: list[LineView] = Field(description="The first 100")


def view_statement(statement: Statement, merchant: str | None = None) -> StatementView:
    return StatementView.model_validate(vars(seen_by(statement, merchant)))


def seen_by(statement: Statement, merchant: str | None) -> Statement:
    """Someone who sees all merchants may have imported it, and been told that it fits another."""
    if merchant and statement.is_anothers:
        statement = copy(statement)
        statement.other_accounts = {}
    return statement


def lines_seen_by(statement: Statement, merchant: str | None) -> list[Condition]:
    return [StatementLine.c.payment_id.is_not(None)] if merchant and statement.is_anothers else []


def view_line(line: StatementLine) -> LineView:
    return LineView.model_validate(vars(line))


def get_statement(tx: Transaction, statement_id: str) -> Statement:
    statement = tx.first(Statement, Statement.c.id == statement_id, VISIBLE)
    if statement is None:
        raise NotFound("there is no such statement")
    return statement


def read_lines_page(
    tx: Transaction, *where: Condition, limit: int, cursor: str | None = None
) -> Page[StatementLine]:
    """In the order of the file. Payments that it lacks come last. An undone statement keeps its lines."""
    if cursor is not None and not (cursor.isascii() and cursor.isdigit() and len(cursor) < 19):
        raise InvalidInput("cursor", "must be the next_cursor of an earlier page")
    after = StatementLine.c.id > int(cursor or 0)
    unpublished = set(tx.execute(UNPUBLISHED).scalars())
    shown = (StatementLine.c.statement_id.not_in(UNPUBLISHED), StatementLine.c.kept_through.is_(None))
    lines = tx.all(StatementLine, *where, *shown, after, order_by=[StatementLine.c.id], limit=limit + 1)
    for line in lines:
        if line.explained_by in unpublished:
            line.explained_by = None
    return Page(lines[:limit], str(lines[limit - 1].id) if len(lines) > limit else None)
