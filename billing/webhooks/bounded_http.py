"""HTTP to a server that may answer slowly, or without end.

The timeout of requests starts again with every byte. Here it covers the whole response, headers included.
"""

import http.client
import io
import socket
import time
from typing import Any

from requests.adapters import HTTPAdapter
from urllib3.connection import HTTPConnection, HTTPSConnection

from billing.gateways.http import HttpClient

MAX_RESPONSE_BYTES = 65_536


class _Reader(io.RawIOBase):
    def __init__(self, source: io.RawIOBase, sock: socket.socket) -> None:
        self._source = source
        self._socket = sock
        self._deadline = time.monotonic() + (sock.gettimeout() or 0)
        self._bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        seconds_left = self._deadline - time.monotonic()
        if seconds_left <= 0:
            raise TimeoutError
        if self._bytes_read > MAX_RESPONSE_BYTES:
            raise ConnectionAbortedError("the response is too long")
        self._socket.settimeout(seconds_left)
        count = self._source.readinto(buffer)
        self._bytes_read += count or 0
        return count

    def close(self) -> None:
        self._source.close()
        super().close()


class _Response(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *arguments: Any, **options: Any) -> None:
        super().__init__(sock, *arguments, **options)
        self.fp = io.BufferedReader(_Reader(self.fp.detach(), sock))


class _Connection(HTTPConnection):
    response_class = _Response


class _SecureConnection(HTTPSConnection):
    response_class = _Response


class _Adapter(HTTPAdapter):
    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        pool.ConnectionCls = _SecureConnection if pool.scheme == "https" else _Connection
        return pool


class BoundedHttpClient(HttpClient):
    adapter_type = _Adapter
