"""How a web worker tells the scheduler in its parent that there is work. A ring that is lost only delays."""

import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from billing.keywords.tables import Inbound
from billing.messages.tables import Message
from billing.store.rows import Row
from billing.webhooks.tables import Event
from reconciler.inbox.tables import Callback

KINDS: tuple[type[Row], ...] = (Callback, Event, Inbound, Message)
"""The rows that a job can be woken by. Each rings as the byte of its place."""
_GATHER_SECONDS = 0.05  # under a stream of rings, a job gets a batch and not one row at a time


class JobNotifier:
    """Can be handed to a child process."""

    def __init__(self, line: socket.socket) -> None:
        self._line = line
        line.setblocking(False)

    def __reduce__(self) -> tuple[type["JobNotifier"], tuple[socket.socket]]:
        return JobNotifier, (self._line,)

    def ring(self, inserted: Collection[type[Row]]) -> None:
        if rings := bytes(place for place, kind in enumerate(KINDS) if kind in inserted):
            with suppress(OSError):  # nobody is listening, and an answer must not wait for that
                self._line.send(rings)


@contextmanager
def listening(wake: Callable[[set[type[Row]]], None]) -> Iterator[JobNotifier]:
    ours, theirs = socket.socketpair()

    def listen() -> None:
        while rings := ours.recv(65536):
            wake({KINDS[place] for place in set(rings)})
            time.sleep(_GATHER_SECONDS)

    listener = threading.Thread(target=listen, name="waking", daemon=True)
    with ours, theirs:
        listener.start()
        try:
            yield JobNotifier(theirs)
        finally:
            theirs.shutdown(socket.SHUT_WR)
            listener.join()
