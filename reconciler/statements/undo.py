"""Undoing a statement, and its preview. The command, the API and the console all call this."""

from datetime import date

from pydantic import Field

from billing.cases.desk import record_decision
from billing.ledger.days import Month
from billing.ledger.posting import closed_through
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.statements.importing import await_turn
from reconciler.statements.read.saved_options import forget_hints
from reconciler.statements.store.adoption import require_none_refunded
from reconciler.statements.store.batches import LEASE, TURN_LOCK
from reconciler.statements.store.changes import Changes
from reconciler.statements.store.rollback import steps_of_undo, take_back
from reconciler.statements.tables import COUNTS, ImportStage, Statement, read_again
from reconciler.statements.view import StatementView, get_statement, seen_by


class UndoResult(StatementView):
    dry_run: bool
    already_undone: bool
    changes: Changes = Field(description="Empty if it was undone before")


def undo_statement(
    runtime: Runtime,
    statement_id: str,
    actor: str,
    note: str,
    dry_run: bool = False,
    merchant: str | None = None,
) -> UndoResult:
    """Safe to repeat. Once begun it is finished, after a crash too."""
    with runtime.db.read() as tx:
        statement = get_statement(tx, statement_id)
        changes = Changes(closed_months=_closed_months(tx, statement))
        # A file that was imported again, to adopt its charges, is as wrong as it was the first time.
        again = (
            Statement.c.gateway == statement.gateway,
            Statement.c.checksum.startswith(read_again(statement)),
        )
        twins = tx.all(Statement, *again, COUNTS, order_by=[Statement.c.created_at.desc()])
        for one in (*twins, statement):
            if one.adopted and not one.undone_at:
                require_none_refunded(tx, one)
    for twin in twins:
        _undo(runtime, twin.id, actor, note, dry_run, changes, twin.gateway)
    result = _undo(runtime, statement_id, actor, note, dry_run, changes, statement.gateway)
    return result.model_copy(update={"other_accounts": seen_by(statement, merchant).other_accounts})


def _undo(
    runtime: Runtime, statement_id: str, actor: str, note: str, dry_run: bool, changes: Changes, gateway: str
) -> UndoResult:
    while True:
        await_turn(runtime, gateway)
        with runtime.db.write() as tx:
            tx.lock(TURN_LOCK)
            statement = get_statement(tx, statement_id)
            if statement.undone_at:
                return _result(statement, Changes(), dry_run=dry_run, already_undone=True)
            if dry_run:
                break
            if not tx.first(
                Statement, Statement.c.gateway == statement.gateway, Statement.c.due_at.is_not(None)
            ):
                _mark_undone(runtime, tx, statement, actor, note)
                break
    if dry_run:
        for step in steps_of_undo(runtime, statement, changes):
            with runtime.db.write() as tx:
                step(tx)
                tx.connection.rollback()
    else:
        take_back(runtime, statement, changes)
    return _result(statement, changes, dry_run=dry_run, already_undone=False)


def _mark_undone(runtime: Runtime, tx: Transaction, statement: Statement, actor: str, note: str) -> None:
    now = runtime.clock.now()
    statement.undone_at, statement.undone_by, statement.undo_note = now, actor, note
    statement.stage, statement.due_at = ImportStage.APPLYING, now + LEASE
    statement.checksum += f" undone as {statement.id}"
    tx.save([statement])
    forget_hints(tx, statement.gateway, statement.id)
    record_decision(runtime, tx, statement.id, "undo", actor, note)


def _closed_months(tx: Transaction, statement: Statement) -> list[str]:
    """Of the statement's own months."""
    last_day = min(statement.last_day or date.min, closed_through(tx) or date.min)
    if statement.first_day is None or last_day < statement.first_day:
        return []
    return list(map(str, Month.of(statement.first_day).until(last_day)))


def _result(statement: Statement, changes: Changes, **flags: bool) -> UndoResult:
    return UndoResult.model_validate(vars(statement) | flags | {"changes": changes})
