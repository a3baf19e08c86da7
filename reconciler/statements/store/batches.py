"""Storing a statement in short transactions, unseen until one last commit shows all of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from itertools import islice

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.errors import Conflict, Unavailable
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.statements.match.result import MatchResult
from reconciler.statements.store.changes import Changes
from reconciler.statements.store.evidence_and_cases import BATCH as APPLIED_AT_ONCE
from reconciler.statements.store.evidence_and_cases import apply_some
from reconciler.statements.store.rollback import take_back
from reconciler.statements.tables import ImportStage, Statement, StatementLine

Progress = Callable[[int, int], None]
"""Is told how much is done, and of how much."""

LEASE = timedelta(seconds=20)
"""Renewed with every batch. It is short because a new import waits for it after a crash."""

TURN_LOCK = "statement turns"
"""Held while an import or an undo takes its account's turn."""

BATCH = 1000
_PAUSE_SECONDS = 0.005
"""Between two transactions, so that a waiting charge or callback gets its turn."""

_LINE = StatementLine.c


def statements_of(tx: Transaction, gateway: str) -> int:
    """Grows with every import and every undo that is finished."""
    done = (Statement.c.gateway == gateway, Statement.c.stage == ImportStage.DONE)
    return tx.count(Statement, *done) + tx.count(Statement, *done, Statement.c.undone_at.is_not(None))


def store(
    runtime: Runtime,
    statement: Statement,
    match: MatchResult,
    statements_seen: int,
    progress: Progress | None = None,
) -> bool:
    """False, with nothing stored, if another import of the account got in after the match was made."""
    statement.due_at = runtime.clock.now() + LEASE
    with runtime.db.write() as tx:
        tx.lock(TURN_LOCK)
        if not tx.insert_if_new(Statement, statement):
            return False
        if statements_of(tx, statement.gateway) != statements_seen:
            tx.delete(Statement, Statement.c.id == statement.id)
            return False
    # Each line is stored, and each charge that is adopted takes about three times as long again.
    total, done = len(match.lines) + 3 * match.adopted.count(True), [0]

    def advance(steps: int) -> None:
        done[0] += steps
        if progress:
            progress(min(done[0], total), total)

    try:
        _store_lines(runtime, statement, match, advance)
        with _holding(runtime, statement) as tx:
            tx.update(Statement, Statement.c.id == statement.id, stage=ImportStage.APPLYING)
            # A statement with few differences becomes visible together with all that follows from it.
            apply_some(runtime, tx, statement)
    except (Exception, KeyboardInterrupt):
        with suppress(Unavailable):
            finish(runtime, statement.id, given_up=True)
        raise
    finish(runtime, statement.id, after_batch=partial(advance, 3 * APPLIED_AT_ONCE))
    return True


def _store_lines(
    runtime: Runtime, statement: Statement, match: MatchResult, advance: Callable[[int], None]
) -> None:
    rows = match.rows(statement)
    while batch := list(islice(rows, BATCH)):
        with _holding(runtime, statement) as tx:
            tx.insert(StatementLine, batch)
        advance(len(batch))
    for explained in in_chunks(sorted(match.explained), BATCH):
        with _holding(runtime, statement) as tx:
            earlier = tx.where_in(StatementLine, "id", explained)
            for line in earlier:
                line.explained_by = line.due_for = statement.id
                line.replaced = match.explained[line.id]
            tx.save(earlier)


@contextmanager
def _holding(runtime: Runtime, statement: Statement) -> Iterator[Transaction]:
    with runtime.db.write() as tx:
        still_ours = (Statement.c.id == statement.id, Statement.c.stage == ImportStage.STORING)
        if not tx.update(Statement, *still_ours, due_at=runtime.clock.now() + LEASE):
            raise Conflict("import_interrupted", "the import stalled and was undone; import the file again")
        yield tx


def finish(
    runtime: Runtime,
    statement_id: str,
    given_up: bool = False,
    after_batch: Callable[[], None] = lambda: None,
) -> bool:
    """Completes a visible statement or its undo, or clears away one whose importer has stopped.

    False if it is still being stored, or the service is stopping. Any number may do this at once.
    """
    while True:
        with runtime.db.write() as tx:
            statement = tx.get(Statement, statement_id, lock=True)
            if statement is None or statement.due_at is None:
                return True
            if statement.undone_at:
                break
            if statement.stage == ImportStage.APPLYING:
                apply_some(runtime, tx, statement)
            elif (
                statement.stage == ImportStage.CLEARING or given_up or statement.due_at <= runtime.clock.now()
            ):
                _clear_some(runtime, tx, statement)
            else:
                return False
        after_batch()
        if runtime.stopping.wait(_PAUSE_SECONDS):
            return False
    return take_back(runtime, statement, Changes())


def _clear_some(runtime: Runtime, tx: Transaction, statement: Statement) -> None:
    def some(condition: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
        return _LINE.id.in_(sa.select(_LINE.id).where(condition).limit(BATCH))

    this = Statement.c.id == statement.id
    tx.update(Statement, this, stage=ImportStage.CLEARING, due_at=runtime.clock.now())
    if tx.delete(StatementLine, some(_LINE.statement_id == statement.id)):
        return
    unmarked = {"explained_by": None, "replaced": False, "due_for": None}
    if not tx.update(StatementLine, some(_LINE.due_for == statement.id), **unmarked):
        tx.delete(Statement, this)


def finish_stopped_imports(runtime: Runtime) -> int:
    with runtime.db.read() as tx:
        stopped = tx.all(Statement, Statement.c.due_at <= runtime.clock.now())
    return sum(finish(runtime, statement.id) for statement in stopped)
