"""Clearing raw callbacks and SMS texts once they are as old as `[retention]` allows."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from billing.cases.tables import Case, CaseStatus
from billing.keywords.tables import Inbound
from billing.messages.tables import Message, MessageStatus
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Condition
from reconciler.inbox.tables import Callback
from service.privacy.clearing import clear_fields

BATCH_ROWS = 500
EMPTY_CALLBACK = {"query": b"", "body": b""}
TEXTS: dict[type[Row], dict[str, Any]] = {
    Payment: {"text": None},
    Message: {"text": None, "options": None},
    Inbound: {"text": "", "answer_text": None},
}
_FINISHED: dict[type[Row], Condition] = {
    Payment: Payment.c.step == Step.DONE,
    Message: Message.c.status != MessageStatus.PENDING,
    Inbound: sa.true(),
}


def clear_old_callbacks(runtime: Runtime, days: int) -> int:
    """One that is still being tried, or has an open case, is the only record of its report and stays."""
    subject = "callback:" + sa.cast(Callback.c.id, sa.String)
    in_a_case = sa.exists().where(Case.c.subject == subject, Case.c.status == CaseStatus.OPEN)
    old = (
        Callback.c.received_at < runtime.clock.now() - timedelta(days=days),
        sa.func.length(Callback.c.body) + sa.func.length(Callback.c.query) > 0,
        Callback.c.due_at.is_(None),
        ~in_a_case,
    )
    cleared = 0
    for ids in _ids_in_batches(runtime, Callback, *old):
        with runtime.db.write() as tx:
            cleared += tx.update(Callback, Callback.c.id.in_(ids), **EMPTY_CALLBACK)
    return cleared


def clear_old_texts(runtime: Runtime, days: int) -> int:
    cutoff = runtime.clock.now() - timedelta(days=days)
    cleared = 0
    for model, blanks in TEXTS.items():
        has_text = sa.or_(*(model.c[name] != "" for name in blanks if name.endswith("text")))
        for ids in _ids_in_batches(runtime, model, model.c.created_at < cutoff, has_text, _FINISHED[model]):
            with runtime.db.write() as tx:
                tx.where_in(model, "id", ids, lock=True)
                clear_fields(tx, model, ids, blanks)
            cleared += len(ids)
    return cleared


def _ids_in_batches(runtime: Runtime, model: type[Row], *where: Condition) -> Iterator[list[Any]]:
    """The search runs outside any write, and goes through the table once."""
    first = batch = sa.select(model.c.id).where(*where).order_by(model.c.id).limit(BATCH_ROWS)
    while not runtime.stopping.is_set():
        with runtime.db.read() as tx:
            ids = list(tx.execute(batch).scalars())
        if not ids:
            return
        yield ids
        batch = first.where(model.c.id > ids[-1])
