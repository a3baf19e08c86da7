"""Each scheduler's sign of life, kept in the database so that every node can see it."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from enum import StrEnum

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from service.operations.tables import Heartbeat

BEAT_SECONDS = 5
DEAD_AFTER = timedelta(seconds=60)
STUCK_AFTER = timedelta(minutes=10)
_FORGET_AFTER = timedelta(hours=1)


class SchedulerState(StrEnum):
    RUNNING = "running"
    STUCK = "stuck"
    DEAD = "dead"


def state_of(heartbeat: Heartbeat, now: datetime) -> SchedulerState:
    # One from the future was written before the clock was set back.
    if abs(now - heartbeat.beat_at) > DEAD_AFTER:
        return SchedulerState.DEAD
    return SchedulerState.STUCK if heartbeat.stuck_job else SchedulerState.RUNNING


def count_schedulers(tx: Transaction, now: datetime) -> dict[SchedulerState, int]:
    states = [state_of(heartbeat, now) for heartbeat in tx.all(Heartbeat)]
    return {state: states.count(state) for state in SchedulerState}


class HeartbeatWriter:
    """A job is stuck when it has long done nothing but fail, or has long not touched the database.

    Its running time says nothing: a day's renewals can take an hour.
    """

    def __init__(self, runtime: Runtime, name: str | None = None) -> None:
        self._runtime = runtime
        self._name = name or f"{socket.gethostname()}:{os.getpid()}"
        self._last_progress: dict[int, tuple[str, datetime]] = {}
        self._first_failure: dict[str, datetime] = {}

    @contextmanager
    def watching(self, job: str) -> Iterator[None]:
        self._last_progress[threading.get_ident()] = (job, self._runtime.clock.now())
        try:
            yield
        except Exception:
            self._first_failure.setdefault(job, self._runtime.clock.now())
            raise
        else:
            self._first_failure.pop(job, None)
        finally:
            del self._last_progress[threading.get_ident()]

    def note_progress(self, *_: object) -> None:
        """Credits the job that this thread is running, if any."""
        if running := self._last_progress.get(threading.get_ident()):
            self._last_progress[threading.get_ident()] = (running[0], self._runtime.clock.now())

    def beat(self) -> int:
        now = self._runtime.clock.now()
        troubles = [*self._last_progress.copy().values(), *self._first_failure.copy().items()]
        stuck_job = next((job for job, since in troubles if now - since > STUCK_AFTER), None)
        with self._runtime.db.write() as tx:
            is_recent = Heartbeat.c.beat_at.between(now - _FORGET_AFTER, now + _FORGET_AFTER)
            tx.delete(Heartbeat, (Heartbeat.c.id == self._name) | ~is_recent)
            heartbeat = Heartbeat(id=self._name, beat_at=now, stuck_job=stuck_job)
            tx.insert(Heartbeat, [heartbeat], skip_existing=True)
        return 0

    def stop(self) -> None:
        with self._runtime.db.write() as tx:
            tx.delete(Heartbeat, Heartbeat.c.id == self._name)
