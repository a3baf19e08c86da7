"""APScheduler as the timer. It keeps no state: each job finds its own work in the database."""

import logging
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

import sqlalchemy as sa
import structlog
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler

from billing.errors import Unavailable
from billing.runtime import Runtime
from service.jobs import Job, all_jobs
from service.operations.heartbeat import BEAT_SECONDS, HeartbeatWriter

log = structlog.get_logger()


@contextmanager
def scheduling(runtime: Runtime) -> Iterator[None]:
    """Runs the jobs in the background. On leaving, calls under way are finished and recorded."""
    # A tick that finds its job still running is skipped, as it should be, and is not worth a warning.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    pulse = HeartbeatWriter(runtime)
    sa.event.listen(runtime.db.engine, "checkout", pulse.note_progress)
    jobs = [Job("heartbeat", pulse.beat, every_seconds=BEAT_SECONDS), *all_jobs(runtime)]
    scheduler = BackgroundScheduler(
        executors={"default": ThreadPoolExecutor(len(jobs))},
        job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None},
        timezone=UTC,
    )
    alarms = [_Alarm(job, pulse) for job in jobs]
    for alarm in alarms:
        every = {"seconds": alarm.job.every_seconds, "next_run_time": datetime.now(UTC)}
        alarm.timer = scheduler.add_job(alarm.run, "interval", **every)
    runtime.db.after_commit = partial(_wake, [alarm for alarm in alarms if alarm.job.woken_by])
    scheduler.start()
    keeper = threading.Thread(target=_keep_time, args=[scheduler, runtime.stopping], daemon=True)
    keeper.start()
    try:
        yield
    finally:
        runtime.stopping.set()
        runtime.db.after_commit = partial(_wake, [])  # a shutdown holds the timer's lock while it waits
        keeper.join()
        scheduler.shutdown()


class _Alarm:
    """A job that can be woken. One that is woken while it runs goes round once more."""

    timer: Any

    def __init__(self, job: Job, pulse: HeartbeatWriter) -> None:
        self.job, self._pulse = job, pulse
        self._is_woken = self._is_running = False

    def wake(self) -> None:
        was_woken, self._is_woken = self._is_woken, True
        if not was_woken and not self._is_running:
            with suppress(JobLookupError):  # the scheduler has been shut down
                self.timer.modify(next_run_time=datetime.now(UTC))

    def run(self) -> None:
        self._is_running = self._is_woken = True
        while self._is_woken:
            self._is_woken = False
            run_job(self.job, self._pulse)
        self._is_running = False


def _wake(alarms: Sequence[_Alarm], inserted: Collection[type]) -> None:
    for alarm in alarms:
        if alarm.job.woken_by in inserted:
            alarm.wake()


def _keep_time(scheduler: BackgroundScheduler, stopping: threading.Event) -> None:
    """APScheduler goes by the wall clock, and would sleep for as long as that was set back."""
    while not stopping.wait(1):
        for job in scheduler.get_jobs():
            now = datetime.now(UTC)
            if job.next_run_time > now + job.trigger.interval:
                job.modify(next_run_time=now)


def run_job(job: Job, pulse: HeartbeatWriter) -> None:
    """An outage is waited out, and is no sign of a stuck scheduler."""
    try:
        with pulse.watching(f"{job.name} {job.lane}".strip()):
            try:
                job.run()
            except Unavailable as error:
                log.warning("job_waiting", job=job.name, lane=job.lane, error=str(error))
    except Exception:
        log.exception("job_failed", job=job.name, lane=job.lane)
