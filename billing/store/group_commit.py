"""Writes that arrive while a commit is under way share the next one."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from billing.errors import DatabaseUnavailable

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class _Group(Generic[Item, Result]):
    items: list[Item] = field(default_factory=list)
    finished: threading.Event = field(default_factory=threading.Event)
    committed: bool = False
    result: Result = field(init=False)


class GroupCommit(Generic[Item, Result]):
    def __init__(self) -> None:
        self._gathering: _Group[Item, Result] = _Group()
        self._joining = threading.Lock()
        self._committing = threading.Lock()

    def join(self, item: Item, commit: Callable[[list[Item]], Result]) -> Result:
        """Returns once the item is on disk. The first to join a group runs its `commit` for all."""
        with self._joining:
            group = self._gathering
            group.items.append(item)
            leads = len(group.items) == 1
        if leads:
            self._lead(group, commit)
        group.finished.wait()
        if not group.committed:
            raise DatabaseUnavailable("the database did not take the write")
        return group.result

    def _lead(self, group: _Group[Item, Result], commit: Callable[[list[Item]], Result]) -> None:
        with self._committing:
            with self._joining:
                self._gathering = _Group()
            try:
                group.result = commit(group.items)
                group.committed = True
            finally:
                group.finished.set()
