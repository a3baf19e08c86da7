"""Due rows as a work queue: claim a few, call out with no transaction open, record what came back."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import datetime, timedelta
from functools import cache
from typing import Any, TypeVar

import sqlalchemy as sa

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
    claim: Callable[[int], Sequence[Task]],
    call: Callable[[Task], Result],
    record: Callable[[list[tuple[Task, Result]]], object],
    *,
    connections: int,
    stopping: threading.Event,
) -> int:
    """Keeps `connections` calls going until nothing is due, and returns how many were made.

    `claim` is given how many there is room for. Calls under way are finished and recorded when `stopping`
    is set. One connection means no threads, so a seeded run repeats exactly.
    """
    made = 0
    if connections == 1:
        while not stopping.is_set() and (tasks := claim(1)):
            record([(task, call(task)) for task in tasks])
            made += len(tasks)
        return made
    running: dict[Future[Result], Task] = {}
    with ThreadPoolExecutor(connections, thread_name_prefix="call") as pool:
        while True:
            # Twice the pool is claimed, so that no connection idles while this thread commits.
            room = 2 * connections - len(running)
            if room > 0 and not stopping.is_set():
                running |= {pool.submit(call, task): task for task in claim(room)}
            if not running:
                return made
            # The timeout lets newly due rows in beside calls that hang.
            if wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                # The more there are in hand, the longer the connections can do without this thread.
                done = wait(running, timeout=_GATHER_SECONDS * max(1, len(running) / (2 * connections))).done
                record([(running.pop(future), future.result()) for future in done])
                made += len(done)


def back_off(steps: Sequence[timedelta], tries: int) -> timedelta:
    """The wait after `tries` earlier waits. The last step repeats."""
    return steps[min(tries, len(steps) - 1)]
