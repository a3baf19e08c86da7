"""Taking back what followed from an undone statement, in short transactions that are safe to repeat."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.payments.tables import Payment
from billing.payments.transitions import apply_evidence, lock_payments
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.statements.match.queries import BookQueries
from reconciler.statements.match.replay import JUDGEMENT, replay_strays
from reconciler.statements.store.changes import Changes, measuring
from reconciler.statements.store.evidence_and_cases import BATCH, subject_of
from reconciler.statements.store.rejudged import save_rejudged
from reconciler.statements.store.withdrawals import follow_with_cases, reconsider, withdraw_absence
from reconciler.statements.tables import COUNTS, ImportStage, Statement, StatementLine, published

Step = Callable[[Transaction], None]

_LINE = StatementLine.c
_PAUSE_SECONDS = 0.005


def take_back(runtime: Runtime, undone: Statement, changes: Changes) -> bool:
    """False if the service is stopping. Any number may do this at once."""
    for step in steps_of_undo(runtime, undone, changes):
        with runtime.db.write() as tx:
            if not tx.first(
                Statement, Statement.c.id == undone.id, Statement.c.due_at.is_not(None), lock=True
            ):
                return True
            step(tx)
        if runtime.stopping.wait(_PAUSE_SECONDS):
            return False
    with runtime.db.write() as tx:
        tx.update(Statement, Statement.c.id == undone.id, stage=ImportStage.DONE, due_at=None)
    return True


def steps_of_undo(runtime: Runtime, undone: Statement, changes: Changes) -> Iterator[Step]:
    """No step depends on another, so a preview can roll each back."""
    with runtime.db.snapshot() as tx:
        undo = _Undo(runtime, tx, undone, changes)
        payment_ids, strays = undo.payments_touched(tx), undo.strays_touched(tx)
    yield from (partial(undo.payments, ids) for ids in in_chunks(payment_ids, BATCH))
    yield from (partial(undo.strays, groups) for groups in in_chunks(strays, BATCH))


class _Undo:
    def __init__(self, runtime: Runtime, tx: Transaction, undone: Statement, changes: Changes) -> None:
        self._runtime, self._undone, self._changes = runtime, undone, changes
        # Lines are numbered in the order of the imports, whatever the clock said.
        first_line = sa.select(sa.func.min(_LINE.id)).where(_LINE.statement_id == Statement.c.id)
        own_first = tx.execute(sa.select(sa.func.min(_LINE.id)).where(self._its_own)).scalar()
        place = first_line.scalar_subquery()
        self._later = tx.all(
            Statement,
            Statement.c.gateway == undone.gateway,
            COUNTS,
            place > (own_first or 0),
            order_by=[place],
        )

    @property
    def _its_own(self) -> sa.ColumnElement[bool]:
        return (_LINE.statement_id == self._undone.id) & _LINE.kept_through.is_(None)

    def payments_touched(self, tx: Transaction) -> list[str]:
        """A line that only agreed left nothing behind, unless another statement has leant on it."""
        other = StatementLine.table.alias().c
        shared = sa.exists().where(
            other.payment_id == _LINE.payment_id, other.statement_id != self._undone.id
        )
        covered = [_LINE.day.between(later.first_day, later.last_day) for later in self._later]
        query = sa.select(_LINE.payment_id).where(
            self._its_own,
            _LINE.payment_id.is_not(None),
            sa.or_(_LINE.is_evidence, _LINE.differs, shared, *covered),
        )
        return sorted({*tx.execute(query).scalars(), *self._undone.not_billed})

    def strays_touched(self, tx: Transaction) -> list[list[int]]:
        """The ids of lines with no payment, grouped by the id or number that they give."""
        query = sa.select(
            _LINE.id, sa.func.coalesce(_LINE.reference, _LINE.msisdn), _LINE.statement_id
        ).where(
            _LINE.payment_id.is_(None),
            self._its_own | published(),
            (_LINE.gateway == self._undone.gateway) | (_LINE.explained_by == self._undone.id),
        )
        groups: defaultdict[str, list[int]] = defaultdict(list)
        touched = set()
        for line_id, name, statement_id, explained_by in tx.execute(query.add_columns(_LINE.explained_by)):
            groups[name].append(line_id)
            if self._undone.id in (statement_id, explained_by):
                touched.add(name)
        return [ids for name, ids in groups.items() if name in touched]

    def payments(self, payment_ids: Sequence[str], tx: Transaction) -> None:
        payments = lock_payments(tx, payment_ids)
        own, lines = self._read(tx, _LINE.payment_id.in_(payment_ids))
        before = list(map(copy, lines))
        today = self._runtime.local_day()
        books = BookQueries(self._runtime, tx, self._undone.gateway, today, today)
        with measuring(tx, self._changes, payment_ids, []):
            apply_evidence(self._runtime, tx, withdraw_absence(tx, self._undone, payments))
            findings = reconsider(self._runtime, tx, books, self._undone, self._later, payments, own, lines)
            apply_evidence(self._runtime, tx, findings)
            self._save(tx, own, before, lines)

    def strays(self, groups: Sequence[list[int]], tx: Transaction) -> None:
        own, lines = [], []
        for ids in in_chunks([line_id for group in groups for line_id in group], 10_000):
            found = self._read(tx, _LINE.id.in_(ids))
            own += found[0]
            lines += found[1]
        before, by_id = list(map(copy, lines)), {line.id: line for line in lines}
        for group in groups:
            replay_strays(self._undone, self._later, [by_id[id_] for id_ in sorted(group) if id_ in by_id])
        self._replace(tx, [line for line in lines if line.counted and not line.explained_by])
        with measuring(tx, self._changes, [], [subject_of(line) for line in own + lines]):
            self._save(tx, own, before, lines)

    def _replace(self, tx: Transaction, strays: Sequence[StatementLine]) -> None:
        """A later statement may give these lines again, and have found their payments."""
        if not strays or not self._later:
            return
        names = {line.reference or line.msisdn for line in strays}
        query = (
            sa.select(*_LINE["statement_id", "type", "day", "amount", "reference"], Payment.c.msisdn)
            .join_from(StatementLine.table, Payment.table)
            .where(_LINE.statement_id.in_([later.id for later in self._later]), published())
            .where(_LINE.day.in_({line.day for line in strays}))
            .where(_LINE.reference.in_(names) | Payment.c.msisdn.in_(names))
        )
        waiting = defaultdict(list)
        for line in strays:
            waiting[line.type, line.day, line.amount, line.reference or line.msisdn].append(line)
        for statement_id, *figures, reference, msisdn in tx.execute(query):
            if same := waiting[(*figures, reference)] or waiting[(*figures, msisdn)]:
                stray = same.pop()
                stray.explained_by, stray.replaced = statement_id, True

    def _read(
        self, tx: Transaction, which: sa.ColumnElement[bool]
    ) -> tuple[list[StatementLine], list[StatementLine]]:
        """The undone statement's lines, and the others'."""
        lines = tx.all(StatementLine, which, self._its_own | published(), order_by=[_LINE.id])
        own = [line for line in lines if line.statement_id == self._undone.id]
        return own, [line for line in lines if line.statement_id != self._undone.id]

    def _save(
        self,
        tx: Transaction,
        own: list[StatementLine],
        before: list[StatementLine],
        lines: list[StatementLine],
    ) -> None:
        """`lines` are those `before` as they are judged now, and then any new ones."""
        added = lines[len(before) :]
        pairs = [
            (old, new)
            for old, new in zip(before, lines, strict=False)
            if any(vars(old)[name] != vars(new)[name] for name in JUDGEMENT)
        ]
        save_rejudged(tx, pairs, added)
        self._changes.lines_changed += len(pairs) + len(added)
        follow_with_cases(self._runtime, tx, self._undone, own, before, lines)
