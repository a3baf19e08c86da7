"""The bounded pool for calls that a merchant's request waits on."""

import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from billing.errors import GatewayUnavailable

WAIT_SECONDS = 5.0

T = TypeVar("T")


class CallPool:
    """A slow gateway ties up at most `size` request threads, and a `Seat.run` for at most five seconds."""

    def __init__(self, size: int) -> None:
        self._seats = threading.Semaphore(size)
        self._threads = ThreadPoolExecutor(size, thread_name_prefix="call")

    @contextmanager
    def seat(self) -> Iterator["Seat | None"]:
        """None when the pool is full. Taken before a call is announced, so that none waits in a queue."""
        if not self._seats.acquire(blocking=False):
            yield None
            return
        seat = Seat(self._threads, self._seats)
        try:
            yield seat
        finally:
            if not seat.used:
                self._seats.release()

    @contextmanager
    def seat_or_refusal(self) -> Iterator[None]:
        """For a call that cannot be queued, and whose request must wait to its end."""
        with self.seat() as seat:
            if seat is None:
                raise GatewayUnavailable("the gateway has too many calls to answer; try again")
            yield

    def close(self) -> None:
        self._threads.shutdown()


class Seat:
    def __init__(self, threads: ThreadPoolExecutor, seats: threading.Semaphore) -> None:
        self.used = False
        self._threads = threads
        self._seats = seats

    def run(self, call: Callable[[], T]) -> T | None:
        """None if the call outlasts the wait. It goes on regardless: cut short, it would be in doubt."""

        def call_and_leave() -> T:
            try:
                return call()
            finally:
                self._seats.release()

        future = self._threads.submit(contextvars.copy_context().run, call_and_leave)
        self.used = True
        try:
            return future.result(WAIT_SECONDS)
        except TimeoutError:
            return None
