from datetime import date, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.records import (
    Record,
    big_integer,
    column,
    json_value,
    moment,
    one_of,
    partial_index,
    serial_key,
)


class Outcome(StrEnum):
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


class Stage(StrEnum):
    STORING = "storing"
    """No reader sees it yet."""
    CLEARING = "clearing"
    """Its importer stopped while storing, and what it left is being removed."""
    APPLYING = "applying"
    """Whole and visible. Anyone may finish its evidence and cases."""
    DONE = "done"


class Statement(Record, table=True):
    __tablename__ = "statements"
    __table_args__ = (
        one_of("stage", Stage),
        sa.UniqueConstraint("gateway", "checksum"),
        sa.Index(None, "created_at", "id"),
        partial_index("uq_statements_one_at_a_time", "gateway", where="due_at IS NOT NULL", unique=True),
    )

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    filename: str
    checksum: str
    """Of the file, and of how it was read."""
    columns: dict[str, str] = json_value()
    first_day: date | None = None
    last_day: date | None = None
    lines: int
    summary: dict[str, int] = json_value()
    already_counted: int
    fee_differences: int
    totals: list[dict[str, Any]] = json_value()
    imported_by: str
    created_at: datetime = moment()
    stage: Stage = column(sa.String, default=Stage.STORING)
    due_at: datetime | None = moment(default=None)
    """When its importer is taken to have stopped. None once it is done."""


class StatementLine(Record, table=True):
    """A line of a statement, or, with no `row`, a billed payment that the statement lacks."""

    __tablename__ = "statement_lines"
    __table_args__ = (
        one_of("outcome", Outcome),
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
    """Kept only where no payment was found."""
    type: LineType = column(sa.String, default=LineType.CHARGE)
    day: date
    currency: str
    amount: int | None = big_integer(default=None)
    """Negative for a reversal, as are a returned fee and our own figures."""
    fee: int | None = big_integer(default=None)

    outcome: Outcome = column(sa.String)
    detail: str = ""
    payment_id: str | None = Field(default=None, foreign_key="payments.id")
    our_amount: int | None = big_integer(default=None)
    our_fee: int | None = big_integer(default=None)
    counted: bool = True
    """False where an earlier statement already holds it."""
    differs: bool = False
    """Counted, and either not matched or with another fee than ours."""
    is_evidence: bool = False
    """It tells us something new about its payment."""

    explained_by: str | None = None
    """The statement that took the difference away."""
    replaced: bool = False
    """That statement gives the line again, corrected, so this one is out of the sums."""
    due_for: str | None = None
    """The statement whose import has yet to bring this line's evidence and case up to date."""


class StatementMapping(Record, table=True):
    """How one account's statements are read."""

    __tablename__ = "statement_mappings"

    gateway: str = Field(primary_key=True)
    columns: dict[str, str] = json_value()
    date_order: str | None = None


VISIBLE = Statement.c.stage.in_([Stage.APPLYING, Stage.DONE])
UNPUBLISHED = sa.select(Statement.c.id).where(Statement.c.due_at.is_not(None), ~VISIBLE)
"""Every reader of lines leaves out these statements' lines, and what they explain or replace."""
DIFFERS = sa.text("differs")
"""Spelled as in its partial index, or SQLite would not use that."""


def published(hidden: sa.SelectBase = UNPUBLISHED) -> sa.ColumnElement[bool]:
    return StatementLine.c.statement_id.not_in(hidden)


def unexplained(hidden: sa.SelectBase = UNPUBLISHED) -> sa.ColumnElement[bool]:
    return StatementLine.c.explained_by.is_(None) | StatementLine.c.explained_by.in_(hidden)
