"""Committing callbacks before they are answered."""

from concurrent.futures import Future

from billing.gateways.parsing import clean
from billing.gateways.wire import RawCallback
from billing.runtime import Runtime
from billing.store.group_commit import GroupCommit, Starter, in_this_thread
from reconciler.inbox.stops import kind_of
from reconciler.inbox.tables import Callback, CallbackKind


def callback_row(runtime: Runtime, gateway: str, kind: CallbackKind, raw: RawCallback) -> Callback:
    now = runtime.clock.now()
    return Callback(
        gateway=gateway,
        kind=kind_of(runtime, gateway, kind, raw),
        method=raw.method,
        content_type=clean(raw.content_type, 255),
        query=raw.query,
        body=raw.body,
        received_at=now,
        due_at=now,
    )


class Intake:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._commits: GroupCommit[Callback, None] = GroupCommit()

    def store(
        self, gateway: str, kind: CallbackKind, raw: RawCallback, start: Starter = in_this_thread
    ) -> Future[None]:
        """The future is done once the callback is on disk."""
        return self._commits.hand_in(callback_row(self._runtime, gateway, kind, raw), self._append, start)

    def _append(self, rows: list[Callback]) -> None:
        self._runtime.db.append(Callback, rows)
