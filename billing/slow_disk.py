"""Using a file that may hang, as one on a network mount can."""

import errno
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

T = TypeVar("T")

WAIT_SECONDS = 1.0


class SlowDisk:
    """One piece of work at a time, in a thread that nobody has to wait for, even at the exit."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._given_up: Future[Any] | None = None
        self.failures = 0
        """In a row."""

    @property
    def is_hanging(self) -> bool:
        return self._given_up is not None and not self._given_up.done()

    def run(self, work: Callable[[], T], seconds: float = WAIT_SECONDS) -> T:
        """Raises OSError if it fails, or takes too long. It may then still be done later."""
        outcome: Future[T] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)
            finally:
                self._turn.release()

        try:
            if self.is_hanging or not self._turn.acquire(timeout=seconds):
                raise OSError(errno.ETIMEDOUT, "it does not answer")
            threading.Thread(target=attempt, name="disk", daemon=True).start()
            if not wait([outcome], seconds).done:
                self._given_up = outcome
                raise OSError(errno.ETIMEDOUT, "it does not answer")
            result = outcome.result()
        except OSError:
            self.failures += 1
            raise
        self.failures = 0
        return result
