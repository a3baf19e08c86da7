"""Due rows as a work queue: claim a few, call out with no transaction open, record what came back."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any, TypeVar

import sqlalchemy as sa

from billing.errors import DatabaseUnavailable
from billing.store.database import Database
from billing.store.transaction import Condition, R, Transaction

LEASE = timedelta(minutes=2)
"""Longer than any call can take, with a minute to spare."""

CLAIM_AHEAD = 256
_GATHER_SECONDS = 0.02

Task = TypeVar("Task")
Result = TypeVar("Result")


def new_lease_token() -> str:
    return uuid.uuid4().hex


def is_any_due(database: Database, due: sa.Column[Any], gateway: str, now: datetime) -> bool:
    """Most rounds of a job find nothing, and should not queue for a turn to write."""
    with database.read() as tx:
        return tx.execute(_first_due(due), {"gateway": gateway, "now": now}).first() is not None


@cache
def _first_due(due: sa.Column[Any]) -> sa.Executable:
    """The order keeps the planner on the index of due rows."""
    where = due.table.c.gateway == sa.bindparam("gateway"), due <= sa.bindparam("now")
    return sa.select(due).where(*where).order_by(due).limit(1)


def claim_due(
    tx: Transaction, model: type[R], *where: Condition, now: datetime, limit: int, due: str = "due_at"
) -> list[R]:
    """Leases the longest-due rows: they fall due again, for any node, when the lease runs out.

    Whoever records a result compares `lease_token` first, since the row may have been taken over.
    """
    rows = tx.all(model, *where, model.c[due] <= now, order_by=[model.c[due]], limit=limit, skip_locked=True)
    lease = {due: now + LEASE, "lease_token": new_lease_token()}
    for row in rows:
        vars(row).update(lease)
    tx.save(rows)
    return rows


class CallRate:
    """How many calls went well lately. Claiming fewer at a time, commits would set a quick server's pace."""

    def __init__(self, over: timedelta) -> None:
        self._over = over
        self._ended_at: deque[datetime] = deque(maxlen=CLAIM_AHEAD)

    def note(self, calls: int, now: datetime) -> None:
        self._ended_at.extend([now] * calls)

    def calls(self, now: datetime) -> int:
        return sum(now - at <= self._over for at in self._ended_at)


def drain_queue(
    database: Database,
    claim: Callable[[int], Sequence[Task]],
    call: Callable[[Task], Result],
    record: Callable[[list[tuple[Task, Result]]], object],
    *,
    connections: int,
    stopping: threading.Event,
    not_made: Callable[[Task], Result] | None = None,
) -> int:
    """Keeps `connections` calls going until nothing is due, and returns how many were made.

    `claim` is given how many there is room for. Calls under way are finished and recorded when `stopping`
    is set, and after a failure. Then those that have not begun are dropped: they are recorded as
    `not_made`, or else left to their lease. One connection means no threads, so a seeded run repeats exactly.
    """
    running: dict[Future[Result], Task] = {}
    failures: list[BaseException] = []

    def finish(done: Iterable[Future[Result]]) -> int:
        results = []
        for future in list(done):
            task = running.pop(future)
            if future.cancelled():
                results += [(task, not_made(task))] if not_made else []
            elif error := future.exception():
                failures.append(error)
            else:
                results.append((task, future.result()))
        failures.extend(_record_all(database, record, results))
        return len(results)

    made = 0
    if connections == 1:
        while not (stopping.is_set() or failures) and (tasks := claim(1)):
            failures.extend(_record_all(database, record, [(task, call(task)) for task in tasks]))
            made += len(tasks)
    else:
        with ThreadPoolExecutor(connections, thread_name_prefix="call") as pool:
            try:
                while not failures:
                    # Twice the pool is claimed, so that no connection idles while this thread commits.
                    room = 2 * connections - len(running)
                    if room > 0 and not stopping.is_set():
                        running.update({pool.submit(call, task): task for task in claim(room)})
                    if not running:
                        break
                    # The timeout lets newly due rows in beside calls that hang.
                    if wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                        # The more there are in hand, the longer the connections can do without this thread.
                        gathering = _GATHER_SECONDS * max(1, len(running) / (2 * connections))
                        made += finish(wait(running, timeout=gathering).done)
            finally:
                pool.shutdown(cancel_futures=True)
                finish(running)
    if failures:
        raise failures[0]
    return made


def _record_all(
    database: Database, record: Callable[[list[Result]], object], results: list[Result]
) -> list[Exception]:
    """Returns what went wrong. One result that trips a fault costs the others nothing."""
    try:
        if results:
            database.record(partial(record, results))
    except DatabaseUnavailable as error:
        return [error]
    except Exception as error:
        if results[1:]:
            return [fault for one in results for fault in _record_all(database, record, [one])]
        return [error]
    return []


def back_off(steps: Sequence[timedelta], tries: int) -> timedelta:
    """The wait after `tries` earlier waits. The last step repeats."""
    return steps[min(tries, len(steps) - 1)]
