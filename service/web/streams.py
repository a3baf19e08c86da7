"""A request's body, read whole and in time or not at all."""

import io
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from werkzeug.exceptions import ClientDisconnected, LengthRequired, RequestEntityTooLarge, RequestTimeout

BODY_SECONDS = 30.0
_SLOWEST_BYTES_A_SECOND = 100_000
_PIECE_BYTES = 65_536
_CUT = "The body ended before its stated end, so nothing was done. Send the request again."
_LATE = "The body came too slowly, so nothing was done. Send the request again."


class BodyDeadline:
    """One for the whole body. What has come earns more time, so that a large file has room."""

    def __init__(self) -> None:
        self.bytes_read = 0
        self._started = time.monotonic()

    @property
    def seconds_left(self) -> float:
        return self._started + BODY_SECONDS + self.bytes_read / _SLOWEST_BYTES_A_SECOND - time.monotonic()


class WholeBody(io.RawIOBase):
    """Raises where Werkzeug's stream would end in silence: at a cut, and at the limit."""

    def __init__(self, environ: Mapping[str, Any], limit: int) -> None:
        self._source, self._limit = environ["wsgi.input"], limit
        self._socket = environ.get("gunicorn.socket") or environ.get("werkzeug.socket")
        self._length = _stated_length(environ)
        self._deadline = BodyDeadline()
        if (self._length or 0) > limit:
            raise RequestEntityTooLarge

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        end = self._limit + 1 if self._length is None else self._length
        wanted = min(len(buffer), _PIECE_BYTES, end - self._deadline.bytes_read)
        piece = self._next_piece(wanted) if wanted else b""
        self._deadline.bytes_read += len(piece)
        if self._deadline.bytes_read > self._limit:
            raise RequestEntityTooLarge
        buffer[: len(piece)] = piece
        return len(piece)

    def _next_piece(self, size: int) -> bytes:
        piece: bytes | None = None
        try:
            with self._woken_at_deadline():
                piece = self._source.read(size)
        except TimeoutError:
            raise RequestTimeout(_LATE) from None
        except (OSError, ValueError):
            pass
        if self._deadline.seconds_left <= 0:
            raise RequestTimeout(_LATE)
        if piece is None or (not piece and self._length is not None):
            raise ClientDisconnected(_CUT)
        return piece

    @contextmanager
    def _woken_at_deadline(self) -> Iterator[None]:
        """A server's `read` waits until it has all that was asked for, or its socket ends."""
        if not isinstance(self._socket, socket.socket):
            yield
            return
        alarm = threading.Timer(self._deadline.seconds_left, _end_reading, [self._socket])
        alarm.start()
        try:
            yield
        finally:
            alarm.cancel()


def _end_reading(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RD)


def _stated_length(environ: Mapping[str, Any]) -> int | None:
    """None where the server finds the end of the body."""
    stated = environ.get("CONTENT_LENGTH", "").strip()
    # Granian's own WSGI ends a body that was cut just as it ends a whole one.
    finds_end = environ.get("wsgi.input_terminated") and environ.get("SERVER_SOFTWARE") != "Granian"
    if environ.get("HTTP_TRANSFER_ENCODING"):
        if not finds_end:
            raise LengthRequired("This server needs a Content-Length in place of a chunked body.")
        return None
    if not stated:
        return None if finds_end and environ.get("SERVER_PROTOCOL") == "HTTP/2" else 0
    if not (stated.isascii() and stated.isdigit() and len(stated) < 20):
        raise LengthRequired("Content-Length must be a number of bytes.")
    return int(stated)
