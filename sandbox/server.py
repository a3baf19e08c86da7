"""Serving on loopback, from a thread."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from werkzeug.serving import WSGIRequestHandler, make_server

from sandbox.vendors import Sandbox


class _QuietHandler(WSGIRequestHandler):
    disable_nagle_algorithm = True

    def log(self, type: str, message: str, *args: Any) -> None:
        """Request lines can hold tokens."""


def listen(port: int = 0) -> socket.socket:
    return socket.create_server(("127.0.0.1", port), backlog=512)


@contextmanager
def serving(
    app: Callable[..., Any], port: int | socket.socket = 0, now: Callable[[], datetime] | None = None
) -> Iterator[str]:
    """Yields the address. Werkzeug's server is used because it lets a simulator cut the connection.

    `port` may be a socket that listens already, and that is left open. `now` gives the `Date` header.
    """

    class Handler(_QuietHandler):
        def date_time_string(self, timestamp: float | None = None) -> str:
            return super().date_time_string(now().timestamp() if now else timestamp)

    with listen(port) if isinstance(port, int) else port.dup() as listener:
        server = make_server(
            "127.0.0.1", 0, app, threaded=True, request_handler=Handler, fd=listener.fileno()
        )
    thread = threading.Thread(target=server.serve_forever, args=[0.01], daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()
        thread.join()


@contextmanager
def ticking(sandbox: Sandbox) -> Iterator[None]:
    stop = threading.Event()

    def keep_ticking() -> None:
        while not stop.wait(0.1):
            sandbox.tick()

    thread = threading.Thread(target=keep_ticking, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def running(sandbox: Sandbox, port: int = 0) -> Iterator[str]:
    with serving(sandbox.app, port, sandbox.world.now) as url, ticking(sandbox):
        yield url
