"""Saving lines that another statement's import or undo has changed."""

from collections.abc import Sequence
from copy import copy

from billing.ledger.posting import PERIOD_LOCK, closed_through
from billing.store.transaction import Transaction
from reconciler.statements.tables import StatementLine


def save_rejudged(
    tx: Transaction, pairs: Sequence[tuple[StatementLine, StatementLine]], added: Sequence[StatementLine] = ()
) -> None:
    """Each pair is a line as it was and as it is. A copy keeps what the closed months saw."""
    tx.lock(PERIOD_LOCK, shared=True)
    last_closed, changed = closed_through(tx), [new for _, new in pairs]
    for line in (*changed, *added):
        line.changed_after = last_closed
    if last_closed:
        kept = [copy(old) for old, _ in pairs]
        for line in kept:
            line.kept_through = last_closed
        tx.insert(StatementLine, kept)
    tx.save(changed)
    tx.insert(StatementLine, added)
