"""Committing callbacks before they are answered."""

import threading
from dataclasses import dataclass, field

from billing.errors import DatabaseUnavailable
from billing.gateways.parsing import clean
from billing.gateways.wire import RawCallback
from billing.runtime import Runtime
from reconciler.inbox.tables import Callback, CallbackKind


def callback_row(runtime: Runtime, gateway: str, kind: CallbackKind, raw: RawCallback) -> Callback:
    now = runtime.clock.now()
    return Callback.new(
        gateway=gateway,
        kind=kind,
        method=raw.method,
        content_type=clean(raw.content_type, 255),
        query=raw.query,
        body=raw.body,
        received_at=now,
        due_at=now,
    )


@dataclass
class _Group:
    rows: list[Callback] = field(default_factory=list)
    finished: threading.Event = field(default_factory=threading.Event)
    committed: bool = False


class Intake:
    """Callbacks that arrive while a commit is under way share the next one."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._gathering = _Group()
        self._joining = threading.Lock()
        self._committing = threading.Lock()

    def store(self, gateway: str, kind: CallbackKind, raw: RawCallback) -> None:
        """Returns only once the callback is on disk."""
        row = callback_row(self._runtime, gateway, kind, raw)
        with self._joining:
            group = self._gathering
            group.rows.append(row)
            leads = len(group.rows) == 1
        if leads:
            self._commit(group)
        group.finished.wait()
        if not group.committed:
            raise DatabaseUnavailable("the callback could not be stored")

    def _commit(self, group: _Group) -> None:
        with self._committing:
            with self._joining:
                self._gathering = _Group()
            try:
                with self._runtime.db.write() as tx:
                    tx.insert(Callback, group.rows)
                group.committed = True
            finally:
                group.finished.set()
