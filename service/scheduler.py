"""APScheduler as the timer. It keeps no state: each job finds its own work in the database."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import sqlalchemy as sa
import structlog
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from billing.errors import Unavailable
from billing.runtime import Runtime
from service.jobs import Job, all_jobs
from service.operations.heartbeat import BEAT_SECONDS, Pulse

log = structlog.get_logger()


@contextmanager
def scheduling(runtime: Runtime) -> Iterator[None]:
    """Runs the jobs in the background. On leaving, calls under way are finished and recorded."""
    # A tick that finds its job still running is skipped, as it should be, and is not worth a warning.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
    pulse = Pulse(runtime)
    sa.event.listen(runtime.db.engine, "checkout", pulse.note_progress)
    jobs = [Job("heartbeat", pulse.beat, every_seconds=BEAT_SECONDS), *all_jobs(runtime)]
    scheduler = BackgroundScheduler(
        executors={"default": ThreadPoolExecutor(len(jobs))},
        job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None},
        timezone=UTC,
    )
    for job in jobs:
        scheduler.add_job(
            run_job, "interval", [job, pulse], seconds=job.every_seconds, next_run_time=datetime.now(UTC)
        )
    scheduler.start()
    keeper = threading.Thread(target=_keep_time, args=[scheduler, runtime.stopping], daemon=True)
    keeper.start()
    try:
        yield
    finally:
        runtime.stopping.set()
        keeper.join()
        scheduler.shutdown()


def _keep_time(scheduler: BackgroundScheduler, stopping: threading.Event) -> None:
    """APScheduler goes by the wall clock, and would sleep for as long as that was set back."""
    while not stopping.wait(1):
        for job in scheduler.get_jobs():
            now = datetime.now(UTC)
            if job.next_run_time > now + job.trigger.interval:
                job.modify(next_run_time=now)


def run_job(job: Job, pulse: Pulse) -> None:
    """An outage is waited out, and is no sign of a stuck scheduler."""
    try:
        with pulse.watching(f"{job.name} {job.lane}".strip()):
            try:
                job.run()
            except Unavailable as error:
                log.warning("job_waiting", job=job.name, lane=job.lane, error=str(error))
    except Exception:
        log.exception("job_failed", job=job.name, lane=job.lane)
