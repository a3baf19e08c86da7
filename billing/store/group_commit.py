"""Writes that arrive while a commit is under way share the next one. Reads can share a query alike."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

from billing.errors import DatabaseUnavailable

Item = TypeVar("Item")
Result = TypeVar("Result")
Starter = Callable[[Callable[[], None]], object]


def in_this_thread(lead: Callable[[], None]) -> None:
    lead()


@dataclass
class _Group(Generic[Item, Result]):
    items: list[Item] = field(default_factory=list)
    outcome: Future[Result] = field(default_factory=Future)


class GroupCommit(Generic[Item, Result]):
    def __init__(self, wait_seconds: float = 0) -> None:
        """After a commit that was shared, the next waits so long for more. One who is alone never waits."""
        self._wait_seconds, self._is_busy = wait_seconds, False
        self._gathering: _Group[Item, Result] = _Group()
        self._joining = threading.Lock()
        self._committing = threading.Lock()

    def join(self, item: Item, commit: Callable[[list[Item]], Result]) -> Result:
        """Returns once the item is on disk."""
        return self.hand_in(item, commit, in_this_thread).result()

    def hand_in(self, item: Item, commit: Callable[[list[Item]], Result], start: Starter) -> Future[Result]:
        """The first to join a group has its `commit` run for all, in the thread that its `start` chooses."""
        with self._joining:
            group = self._gathering
            group.items.append(item)
            leads = len(group.items) == 1
        if leads:
            group.outcome.set_running_or_notify_cancel()  # so that none who gives up can cancel it for all
            start(partial(self._lead, group, commit))
        return group.outcome

    def _lead(self, group: _Group[Item, Result], commit: Callable[[list[Item]], Result]) -> None:
        with self._committing:
            # Even no time at all lets those join who only wait for the interpreter.
            time.sleep(self._wait_seconds if self._is_busy else 0)
            with self._joining:
                self._gathering = _Group()
            self._is_busy = len(group.items) > 1
            try:
                group.outcome.set_result(commit(group.items))
            except BaseException as error:
                # Only an outage's text is known to quote no row.
                is_outage = isinstance(error, DatabaseUnavailable)
                cause = str(error) if is_outage else f"a database call failed: {type(error).__name__}"
                group.outcome.set_exception(DatabaseUnavailable(cause))
                raise
