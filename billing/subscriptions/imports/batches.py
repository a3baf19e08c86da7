"""One batch of an import, in one transaction."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.imports.summary import ImportOptions, ImportSummary
from billing.subscriptions.repository import store_new
from billing.subscriptions.subscriber import Subscriber, load_subscribers, lock_all_numbers
from billing.subscriptions.tables import MemberImport, Subscription


class ImportBatch(NamedTuple):
    tx: Transaction
    subscribers: dict[str, Subscriber]
    new: list[Subscription]
    """The caller adds those that it has put on record."""


@contextmanager
def taking(
    runtime: Runtime, options: ImportOptions, summary: ImportSummary, numbers: list[str], lock_rows: bool
) -> Iterator[ImportBatch]:
    """Counts what is new, and stores it unless this is a dry run."""
    stores = not options.dry_run
    with runtime.db.write() if stores else runtime.db.read() as tx:
        if stores:
            lock_all_numbers(tx, options.merchant)
        batch = ImportBatch(
            tx, load_subscribers(runtime, tx, options.merchant, numbers, stores and lock_rows), []
        )
        yield batch
        today = runtime.local_day()
        for draft in batch.new:
            summary.count(draft, today)
        if stores and batch.new:
            whose: dict[str, Any] = {
                "merchant": options.merchant,
                "filename": options.filename,
                "created_by": options.actor,
            }
            tx.insert_if_new(
                MemberImport, MemberImport(id=summary.id, created_at=runtime.clock.now(), **whose)
            )
            store_new(batch.subscribers[numbers[0]].records, batch.new)
