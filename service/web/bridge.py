"""The WSGI application behind granian's own interface, RSGI.

Granian's WSGI hands over a body that was cut as if it were whole, and waits for a slow one for ever.
"""

import asyncio
import io
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any
from urllib.parse import unquote_to_bytes

import structlog
from granian.rsgi import HTTPProtocol, ProtocolClosed, ProtocolError, Scope  # type: ignore[attr-defined]

from billing.errors import DatabaseUnavailable
from billing.store.group_commit import Starter
from service.web.bodies import MAX_BODY_BYTES, MAX_UPLOAD_BYTES
from service.web.streams import BodyDeadline

log = structlog.get_logger()

WsgiApp = Callable[..., Iterable[bytes]]
Shortcut = Callable[[dict[str, Any], bytes, Starter], Awaitable[WsgiApp] | None]
"""Is offered each callback with its whole body, on the event loop. None leaves it to the application."""
_Answer = tuple[int, list[tuple[str, str]], bytes]
_LINGER_SECONDS = 2
_GONE = (ProtocolClosed, ProtocolError)


class RequestThreads:
    """Callbacks have their own, so that no number of slow downloads or uploads keeps a STOPP waiting."""

    def __init__(self, count: int) -> None:
        self.callbacks = ThreadPoolExecutor(count, "callback")
        self.others = ThreadPoolExecutor(count, "request")
        self._commits = ThreadPoolExecutor(1, "commit")

    def commit(self, lead: Callable[[], None]) -> None:
        self._commits.submit(_logging_faults, lead)

    def shutdown(self) -> None:
        for pool in (self.others, self.callbacks, self._commits):
            pool.shutdown()


def _logging_faults(lead: Callable[[], None]) -> None:
    """Its requests are told only that the write failed."""
    try:
        lead()
    except DatabaseUnavailable:
        pass  # each of them logs the outage
    except Exception:
        log.exception("commit_failed")


class Bridge:
    def __init__(self, app: WsgiApp, shortcut: Shortcut, threads: int) -> None:
        self._app, self._shortcut, self.threads = app, shortcut, RequestThreads(threads)
        self._switching = threading.Lock()

    def switch_to(self, app: WsgiApp, shortcut: Shortcut, threads: int) -> RequestThreads:
        """Returns the threads in which the former application is finishing its requests."""
        with self._switching:
            former = self.threads
            self._app, self._shortcut, self.threads = app, shortcut, RequestThreads(threads)
        return former

    async def __rsgi__(self, scope: Scope, protocol: HTTPProtocol) -> None:
        loop, environ = asyncio.get_running_loop(), _environ(scope)
        body = environ["wsgi.input"] = _Body(protocol, loop)
        whole, is_callback = await body.begin(environ), scope.path.startswith("/callbacks/")
        with self._switching:
            if (
                is_callback
                and whole is not None
                and (taken := self._shortcut(environ, whole, self.threads.commit))
            ):
                answering: Awaitable[_Answer | None] = _answer_later(taken, environ, protocol, loop)
            else:
                threads = self.threads.callbacks if is_callback else self.threads.others
                answering = loop.run_in_executor(threads, _answer, self._app, environ, protocol, loop)
        if answer := await answering:
            await body.discard_rest()
            protocol.response_bytes(*answer)


class _Body:
    """A small body is awaited before the request gets a thread. Any other is fetched as it is read."""

    def __init__(self, protocol: HTTPProtocol, loop: asyncio.AbstractEventLoop) -> None:
        self._protocol, self._loop = protocol, loop
        self._deadline = BodyDeadline()
        self._waiting = io.BytesIO()
        self._pieces: Any = None
        """None once there is no more to fetch."""
        self._fault: OSError | None = None
        self._is_held_back = False

    async def begin(self, environ: dict[str, Any]) -> bytes | None:
        """Returns the body, if it is known to have come whole."""
        is_open_ended = "HTTP_TRANSFER_ENCODING" in environ or environ["SERVER_PROTOCOL"] == "HTTP/2"
        length = int(environ.get("CONTENT_LENGTH", MAX_BODY_BYTES + 1 if is_open_ended else 0))
        if length > MAX_BODY_BYTES:
            self._pieces = aiter(self._protocol)
            self._is_held_back = "HTTP_EXPECT" in environ
        elif length:
            self._waiting = io.BytesIO(await self._within(self._deadline.seconds_left, self._protocol))
        come = self._waiting.getvalue()
        return come if len(come) == length and not is_open_ended else None

    def read(self, size: int) -> bytes:
        while not (piece := self._waiting.read(size)) and self._pieces:
            fetching = self._within(self._deadline.seconds_left, self._next_piece)
            self._waiting = io.BytesIO(asyncio.run_coroutine_threadsafe(fetching, self._loop).result())
        if self._fault:
            raise self._fault
        return piece

    async def discard_rest(self) -> None:
        """A proxy that is cut off while it sends answers 502, whatever it was told."""
        while self._pieces and not self._is_held_back and self._deadline.bytes_read <= MAX_UPLOAD_BYTES:
            await self._within(min(_LINGER_SECONDS, self._deadline.seconds_left), self._next_piece)

    async def _within(self, seconds: float, fetch: Callable[[], Coroutine[Any, Any, bytes]]) -> bytes:
        try:
            async with asyncio.timeout(seconds):
                return await fetch()
        except (OSError, *_GONE) as error:
            self._fault = error if isinstance(error, OSError) else ConnectionResetError()
            self._pieces = None
            return b""

    async def _next_piece(self) -> bytes:
        self._is_held_back = False
        with suppress(StopAsyncIteration):
            if piece := await anext(self._pieces):
                self._deadline.bytes_read += len(piece)
                return bytes(piece)
            # A whole body ends with one empty piece. Granian gives another for the fault in a cut one.
            await anext(self._pieces)
            raise ConnectionResetError
        self._pieces = None
        return b""


def _headers(scope: Scope) -> list[tuple[str, str]]:
    """Granian drops a value that is not ASCII. Absent, it could skip a check, so it becomes a NUL."""
    readable = scope.headers.items()
    return readable + [(name, "\x00") for name in scope.headers.keys() - dict(readable).keys()]


def _environ(scope: Scope) -> dict[str, Any]:
    host, _, port = scope.server.rpartition(":")
    environ: dict[str, Any] = {
        "REQUEST_METHOD": scope.method,
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote_to_bytes(scope.path).decode("latin-1"),
        "QUERY_STRING": scope.query_string.encode().decode("latin-1"),
        "SERVER_NAME": host,
        "SERVER_PORT": port,
        "SERVER_PROTOCOL": f"HTTP/{scope.http_version}",
        "REMOTE_ADDR": scope.client.rpartition(":")[0].strip("[]"),
        "wsgi.url_scheme": scope.scheme,
        "wsgi.errors": sys.stderr,
        "wsgi.input_terminated": True,
    }
    for name, value in _headers(scope):
        # With an underscore, a caller could pass off a header as the proxy's X-Forwarded-For.
        if "_" not in name:
            key = name.upper().replace("-", "_")
            key = key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"
            is_repeated = key in environ and key != "CONTENT_LENGTH"
            environ[key] = (
                f"{environ[key]}{'; ' if name == 'cookie' else ','}{value}" if is_repeated else value
            )
    if scope.authority:
        environ.setdefault("HTTP_HOST", scope.authority)
    return environ


async def _answer_later(response: Awaitable[WsgiApp], *arguments: Any) -> _Answer | None:
    return _answer(await response, *arguments)


def _answer(
    app: WsgiApp, environ: dict[str, Any], protocol: HTTPProtocol, loop: asyncio.AbstractEventLoop
) -> _Answer | None:
    """None for an answer of unknown length, which is sent from this thread as it is made."""
    begun: list[Any] = []
    pieces = app(environ, lambda status, headers, _error=None: begun.extend([int(status[:3]), headers]))
    try:
        status, headers = begun
        if any(name == "Content-Length" for name, _ in headers):
            return status, headers, b"".join(pieces)
        transport = protocol.response_stream(status, headers)

        async def send(piece: bytes) -> None:
            await transport.send_bytes(piece)

        with suppress(*_GONE):
            for piece in filter(None, pieces):
                asyncio.run_coroutine_threadsafe(send(piece), loop).result()
        return None
    finally:
        if close := getattr(pieces, "close", None):
            close()
