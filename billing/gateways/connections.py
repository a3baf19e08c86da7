"""Connections to a server that may be slow, endless or gone.

The timeout of requests starts again with every byte. Here one deadline covers a call, from connecting to
the last byte of the response.
"""

import http.client
import io
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.connection import HTTPConnection
from urllib3.exceptions import ConnectTimeoutError, HTTPError, MaxRetryError, NewConnectionError, ProxyError

IDLE_SECONDS = 1.0
"""Servers close idle connections after as little as two seconds, and a call that meets that is in doubt."""
_CONNECT_SECONDS = 5
_SLACK_SECONDS = 0.1

_limits: ContextVar[tuple[float, int]] = ContextVar("limits")


class Unwritten(requests.RequestException):
    """The request could not be made, so none of it has left."""


def is_unwritten(error: Exception) -> bool:
    """True only where that is certain."""
    # NewConnectionError is a kind of ConnectTimeoutError.
    return isinstance(error, Unwritten) or isinstance(_cause_of(error), ConnectTimeoutError)


def is_untrusted(error: Exception) -> bool:
    cause = _cause_of(error)
    return cause is not None and isinstance(cause.__cause__, ssl.SSLCertVerificationError)


def _cause_of(error: Exception) -> Exception | None:
    wrapped = error.args[0] if error.args else None
    cause = wrapped.reason if isinstance(wrapped, MaxRetryError) else None
    return cause.original_error if isinstance(cause, ProxyError) else cause


@contextmanager
def before_writing() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError):
        raise Unwritten from None


class BoundedAdapter(HTTPAdapter):
    def __init__(self, pool_maxsize: int) -> None:
        super().__init__(pool_maxsize=pool_maxsize)
        self._pools: dict[tuple[str, ...], Any] = {}

    def call(
        self, request: requests.PreparedRequest, seconds: float, max_bytes: int, **options: Any
    ) -> requests.Response:
        """The limits also hold for a body that is read later."""
        _limits.set((time.monotonic() + seconds, max_bytes))
        return self.send(request, timeout=(min(_CONNECT_SECONDS, seconds), seconds), **options)

    def get_connection_with_tls_context(self, request: Any, *arguments: Any, **options: Any) -> Any:
        """Looked up once for each host, since an adapter's proxies and certificates never change."""
        host = urlsplit(request.url)[:2]
        if host not in self._pools:
            with before_writing():
                pool: Any = super().get_connection_with_tls_context(request, *arguments, **options)
            pool.ConnectionCls = _bounded(type(pool).ConnectionCls)
            self._pools[host] = pool
        return self._pools[host]

    def request_url(self, request: requests.PreparedRequest, proxies: Any) -> str:
        return super().request_url(request, proxies) if proxies else request.path_url

    def build_response(self, req: requests.PreparedRequest, resp: Any) -> requests.Response:
        """Only what we read of it, so no call pays for a search for cookies and a charset."""
        response = requests.Response()
        response.status_code, response.reason, response.raw = resp.status, resp.reason, resp
        response.headers = resp.headers
        return response

    def close(self) -> None:
        self._pools.clear()
        super().close()

    def cert_verify(self, *arguments: Any, **options: Any) -> None:
        with before_writing():
            super().cert_verify(*arguments, **options)  # type: ignore[no-untyped-call]


def _seconds_until(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return seconds


def _time_out_at(sock: socket.socket, deadline: float) -> None:
    """Setting a timeout hands the interpreter to another thread, so one that is nearly right stays."""
    seconds, former = _seconds_until(deadline), sock.gettimeout()
    if former is None or not seconds <= former < seconds + _SLACK_SECONDS:
        sock.settimeout(seconds)


class _Reader(io.RawIOBase):
    def __init__(self, source: io.RawIOBase, sock: socket.socket) -> None:
        self.has_ended = False
        self._source = source
        self._socket = sock
        self._deadline, self._bytes_left = _limits.get()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        if self._bytes_left < 0:
            raise ConnectionAbortedError("the response is too long")
        _time_out_at(self._socket, self._deadline)
        count = self._source.readinto(buffer)
        self._bytes_left -= count or 0
        self.has_ended = not count
        return count

    def close(self) -> None:
        self._source.close()
        super().close()


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *arguments: Any, **options: Any) -> None:
        super().__init__(sock, *arguments, **options)
        self._reader = _Reader(self.fp.detach(), sock)
        self.fp = io.BufferedReader(self._reader)

    def begin(self) -> None:
        super().begin()
        # http.client would take the cut for the end of the headers, and the body for empty.
        if self._reader.has_ended:
            raise ConnectionResetError("the response was cut inside its headers")


class _Connection(HTTPConnection):
    response_class = _Response
    _answered_at = 0.0
    _held: list[bytes] | None = None

    @property
    def is_connected(self) -> bool:
        """The pool asks before it uses a connection again, and otherwise makes a new one."""
        return time.monotonic() - self._answered_at < IDLE_SECONDS and super().is_connected

    def connect(self) -> None:
        """Also the proxy's tunnel and the TLS handshake, which all come before the request."""
        try:
            super().connect()
            _seconds_until(_limits.get()[0])
        except (OSError, ValueError, HTTPError, http.client.HTTPException) as error:
            raise NewConnectionError(self, type(error).__name__) from error

    def request(self, *arguments: Any, **options: Any) -> None:
        """The head and the body go in one write, which spares both sides a wake-up."""
        held: list[bytes] = []
        self._held = held
        if self.sock is not None:
            self.timeout = _seconds_until(_limits.get()[0])
        try:
            super().request(*arguments, **options)
        finally:
            self._held = None
        self.send(b"".join(held))

    def send(self, data: Any) -> None:
        if self._held is not None:
            self._held.append(data)
            return
        if self.sock is None:
            self.connect()
        _time_out_at(self.sock, _limits.get()[0])
        super().send(data)

    def getresponse(self) -> Any:
        response = super().getresponse()
        self._answered_at = time.monotonic()
        return response


@cache
def _bounded(kind: type[HTTPConnection]) -> type[HTTPConnection]:
    """Plain, TLS and SOCKS connections each have a class of their own."""
    return _Connection if kind is HTTPConnection else type(kind.__name__, (_Connection, kind), {})
