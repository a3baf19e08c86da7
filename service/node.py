"""A running process's runtime and scheduler, which a reload replaces as a whole."""

import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Self

import structlog

from billing.errors import DatabaseUnavailable
from billing.runtime import Runtime
from service.operations.heartbeat import HeartbeatWriter
from service.reloading import reloaded
from service.scheduler import scheduling

log = structlog.get_logger()


class Node:
    def __init__(self, runtime: Runtime, schedules: bool) -> None:
        self.runtime = runtime
        self.stopping = threading.Event()
        self._schedules = schedules
        self._running = ExitStack()
        self._changing = threading.Lock()

    def __enter__(self) -> Self:
        self._running = self._start(self.runtime)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        with self._changing:
            self._running.close()
            if self._schedules:
                with suppress(DatabaseUnavailable):
                    HeartbeatWriter(self.runtime).stop()
            self.runtime.close()

    def stop(self) -> None:
        """Safe in a signal handler."""
        self.stopping.set()
        self.runtime.stopping.set()

    def reload(self, tell_others: Callable[[], None] = lambda: None) -> None:
        """The new scheduler starts before the old one finishes its calls, as a second node would."""
        with self._changing:
            if self.stopping.is_set() or (runtime := reloaded(self.runtime)) is None:
                return
            former, self.runtime = self.runtime, runtime
            finishing, self._running = self._running, self._start(runtime)
            tell_others()
            log.info("reloaded", pid=os.getpid())
            finishing.close()
            former.close()

    def _start(self, runtime: Runtime) -> ExitStack:
        running = ExitStack()
        if self._schedules:
            running.enter_context(scheduling(runtime))
        return running
