"""Time and memory, each measured in a process that does nothing else."""

import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from service.startup import tune_process

T = TypeVar("T")
Work = Callable[[], object]


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    answer: Any


def peak_mb(pid: int | str = "self") -> float:
    """getrusage would count the memory of the parent that started the process."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def apart(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def measure(set_up: Callable[..., Work], *arguments: Any) -> Measured:
    """Times the work that `set_up` returns. The peak is the whole process's."""
    return apart(_measure, set_up, arguments)


def _measure(set_up: Callable[..., Work], arguments: Sequence[Any]) -> Measured:
    tune_process()
    work = set_up(*arguments)
    started = time.perf_counter()
    answer = work()
    return Measured(time.perf_counter() - started, peak_mb(), answer)


def median_of_turns(jobs: Sequence[Callable[[], Measured]], rounds: int = 3) -> list[Measured]:
    """For jobs that take seconds, and have a process each. The peak is the highest of the job's turns."""
    turns = zip(*([job() for job in jobs] for _ in range(rounds)), strict=True)
    return [
        Measured(
            statistics.median(run.seconds for run in own), max(run.peak_mb for run in own), own[0].answer
        )
        for own in turns
    ]


class Turns:
    """Lets a baseline run in the pauses of one long job, so that both meet the machine as it then is."""

    def __init__(self, baseline: Callable[[], int]) -> None:
        """`baseline` runs for a moment, and returns how much it got done."""
        self._baseline, self._done, self._seconds = baseline, 0, 0.0

    def pause(self, *_: object) -> None:
        started = time.perf_counter()
        self._done += self._baseline()
        self._seconds += time.perf_counter() - started

    def rates(self, job: Work, count: int) -> tuple[float, float]:
        """Of a job that does `count` things and calls `pause` now and then, and of the baseline."""
        started = time.perf_counter()
        job()
        return count / (time.perf_counter() - started - self._seconds), self._done / self._seconds


def medians_in_turn(works: Sequence[Work], rounds: int) -> list[float]:
    """Milliseconds. Taking turns lets a noisy moment hit all alike; the first round only warms up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, own in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            own.append((time.perf_counter() - started) * 1000)
    return [statistics.median(own[1:]) for own in times]


def sync_milliseconds(folder: Path) -> float:
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        return medians_in_turn([lambda: (file.write(bytes(4096)), os.fsync(file.fileno()))], 200)[0]


def expect(what: str, found: object, wanted: object) -> None:
    """A fast wrong answer is no result."""
    if found != wanted:
        raise RuntimeError(f"{what}: expected {wanted}, found {found}")
