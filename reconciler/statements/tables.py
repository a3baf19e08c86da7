from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import (
    Row,
    big_integer,
    check_one_of,
    column,
    json_value,
    moment,
    partial_index,
    serial_key,
)


class LineOutcome(StrEnum):
    MATCHED = "matched"
    AMOUNT_MISMATCH = "amount_mismatch"
    MISSING_LOCALLY = "missing_locally"
    MISSING_ON_STATEMENT = "missing_on_statement"
    STATUS_MISMATCH = "status_mismatch"
    DUPLICATE = "duplicate"


class LineType(StrEnum):
    CHARGE = "charge"
    REVERSAL = "reversal"
    FAILED = "failed"
    """An attempt that moved no money."""


class ImportStage(StrEnum):
    STORING = "storing"
    """No reader sees it yet."""
    CLEARING = "clearing"
    """Its importer stopped while storing, and what it left is being removed."""
    APPLYING = "applying"
    """Whole and visible. Anyone may finish its evidence and cases, or its undo."""
    DONE = "done"


class Statement(Row):
    __tablename__ = "statements"
    __sentences__ = ("passed_over",)
    __table_args__ = (
        check_one_of("stage", ImportStage),
        sa.UniqueConstraint("gateway", "checksum"),
        sa.Index(None, "created_at", "id"),
        partial_index("uq_statements_one_at_a_time", "gateway", where="due_at IS NOT NULL", unique=True),
    )

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    filename: str
    checksum: str
    """Of the file, and of how it was read. An undo frees it."""
    columns: dict[str, str] = json_value()
    passed_over: list[str] = json_value(sa_column_kwargs={"server_default": "[]"})
    other_accounts: dict[str, int] = json_value(sa_column_kwargs={"server_default": "{}"})
    """How many of its lines fit a payment of each other account."""
    is_anothers: bool | None = None
    """One of those is another merchant's, so this merchant must see no line that is not its own."""
    first_day: date | None = None
    last_day: date | None = None
    complete: str | None = None
    """The month that the file is said to have all of."""
    not_billed: list[str] = json_value(sa_column_kwargs={"server_default": "[]"})
    """The unknown payments of that month that it shows were not billed."""
    left_unknown: dict[str, int] = json_value(sa_column_kwargs={"server_default": "{}"})
    """How many others there are, by the reason that it cannot show the same of them."""
    adopted: int = Field(default=0, sa_column_kwargs={"server_default": "0"})
    """How many of its charges became external payments."""
    adopted_amounts: dict[str, int] = json_value(sa_column_kwargs={"server_default": "{}"})
    lines: int
    summary: dict[str, int] = json_value()
    already_counted: int
    fee_differences: int
    totals: list[dict[str, Any]] = json_value()
    imported_by: str
    created_at: datetime = moment()
    stage: ImportStage = column(sa.String, default=ImportStage.STORING)
    due_at: datetime | None = moment(default=None)
    """When its importer is taken to have stopped. None once it is done."""
    undone_at: datetime | None = moment(default=None)
    undone_by: str | None = None
    undo_note: str | None = None


class StatementLine(Row):
    """A line of a statement, or, with no `row`, a billed payment that the statement lacks."""

    __tablename__ = "statement_lines"
    __sentences__ = ("detail",)
    __table_args__ = (
        check_one_of("outcome", LineOutcome),
        sa.Index(None, "statement_id", "outcome", "id"),
        sa.Index(None, "statement_id", "id"),
        sa.Index(None, "day", "gateway"),
        sa.Index(None, "payment_id"),
        partial_index("ix_statement_lines_differing", "gateway", "day", where="differs"),
        partial_index("ix_statement_lines_due", "due_for", "id", where="due_for IS NOT NULL"),
    )

    id: int = serial_key()
    statement_id: str = Field(foreign_key="statements.id")
    merchant: str
    gateway: str
    sheet: str | None = None
    row: int | None = None
    reference: str | None = None
    """The id that the line gives."""
    msisdn: str | None = None
    """Kept only where no payment was found, or an external one was recorded with another."""
    type: LineType = column(sa.String, default=LineType.CHARGE)
    day: date
    currency: str
    amount: int | None = big_integer(default=None)
    """Negative for a reversal, as are a returned fee and our own figures."""
    fee: int | None = big_integer(default=None)

    outcome: LineOutcome = column(sa.String)
    detail: str = ""
    payment_id: str | None = Field(default=None, foreign_key="payments.id")
    our_amount: int | None = big_integer(default=None)
    our_fee: int | None = big_integer(default=None)
    counted: bool = True
    """False where an earlier statement already holds it, or it is history from before the books' start."""
    differs: bool = False
    """Counted, and either not matched or with another fee than ours."""
    is_evidence: bool = False
    """It tells us something new about its payment."""
    adopts: bool = Field(default=False, sa_column_kwargs={"server_default": sa.false()})
    """Its payment is made from it, or from the charge that it refunds, as the statement is applied."""
    gateway_ref: str | None = None
    """Of a line that adopts: the gateway's own id, where it gives two."""

    explained_by: str | None = None
    """The statement that took the difference away."""
    replaced: bool = False
    """That statement gives the line again, corrected, so this one is out of the sums."""
    due_for: str | None = None
    """The statement whose import has yet to bring this line's evidence and case up to date."""

    # When another statement's undo changes a line, a copy keeps what the closed months saw.
    kept_through: date | None = None
    """On the copy: the last day of the latest close that sees it."""
    changed_after: date | None = None
    """On the line: only closes after this day see it."""


class StatementMapping(Row):
    """How one account's statements are read."""

    __tablename__ = "statement_mappings"

    gateway: str = Field(primary_key=True)
    columns: dict[str, str] = json_value()
    date_order: str | None = None
    more: dict[str, Any] = json_value(sa_column_kwargs={"server_default": "{}"})
    """The other hints, by name; the statement that it was `saved_with`; and the `earlier` mappings."""


def read_again(statement: Statement) -> str:
    """How the checksum begins of a later statement that adopts from the same file."""
    return f"{statement.checksum} adopted"


def charges_of(statement: Statement) -> str:
    """The `due_for` of the charges that it adopts, which come before all its other lines."""
    return f"{statement.id} charges"


VISIBLE = Statement.c.stage.in_([ImportStage.APPLYING, ImportStage.DONE])
COUNTS = VISIBLE & Statement.c.undone_at.is_(None)
UNPUBLISHED = sa.select(Statement.c.id).where(Statement.c.due_at.is_not(None), ~VISIBLE)
DIFFERS = sa.text("differs")
"""Spelled as in its partial index, or SQLite would not use that."""


@dataclass(frozen=True)
class Visibility:
    """The statements as they are now, or as they were at a close."""

    hidden: sa.SelectBase
    """These statements' lines are left out, and so is what they explain or replace."""
    closed_through: date | None = None
    of_one_merchant: bool = False


NOW = Visibility(sa.select(Statement.c.id).where(~COUNTS).correlate(None))


def published(sight: Visibility = NOW) -> sa.ColumnElement[bool]:
    line, day = StatementLine.c, sight.closed_through
    version: sa.ColumnElement[bool] = line.kept_through.is_(None)
    if day:
        version = (version | (line.kept_through >= day)) & (
            line.changed_after.is_(None) | (line.changed_after < day)
        )
    if sight.of_one_merchant:
        anothers = sa.select(Statement.c.id).where(Statement.c.is_anothers).correlate(None)
        version &= line.payment_id.is_not(None) | line.statement_id.not_in(anothers)
    return line.statement_id.not_in(sight.hidden) & version


def unexplained(sight: Visibility = NOW) -> sa.ColumnElement[bool]:
    return StatementLine.c.explained_by.is_(None) | StatementLine.c.explained_by.in_(sight.hidden)
