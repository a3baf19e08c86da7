"""The recurring work. Each module here with a `list_jobs(runtime)` adds to it."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from billing.runtime import Runtime
from service.discovery import collect

_MAX_ROUNDS = 10


@dataclass(frozen=True)
class Job:
    name: str
    run: Callable[[], int]
    """Does all that is due, and returns how many things that was."""
    lane: str = ""
    """The account or merchant that it calls. No lane waits for another."""
    every_seconds: float = 1
    reconciles: bool = True
    """Whether `strex-billing reconcile` runs it too."""


def all_jobs(runtime: Runtime) -> list[Job]:
    return [job for list_jobs in collect("service.jobs", "list_jobs") for job in list_jobs(runtime)]


def run_until_idle(jobs: Sequence[Job], side_by_side: bool = True) -> Counter[str]:
    """Goes round again while there is work, since one job's work can make another's due."""
    lanes: dict[str, list[Job]] = {}
    for job in jobs:
        lanes.setdefault(job.lane, []).append(job)

    def run_lane(lane: list[Job]) -> Counter[str]:
        return Counter({job.name: job.run() for job in lane})

    done: Counter[str] = Counter({job.name: 0 for job in jobs})
    with ThreadPoolExecutor(len(lanes) or 1) as pool:
        for _ in range(_MAX_ROUNDS):
            # What calls nobody goes first, so that a stored report is read before its deadline is judged.
            this_round = run_lane(lanes.get("", []))
            calling = [lane for name, lane in lanes.items() if name]
            for counts in pool.map(run_lane, calling) if side_by_side else map(run_lane, calling):
                this_round.update(counts)
            done.update(this_round)
            if not this_round.total():
                break
    return done


def reconcile(runtime: Runtime, side_by_side: bool = True) -> Counter[str]:
    return run_until_idle([job for job in all_jobs(runtime) if job.reconciles], side_by_side)
