"""Callbacks on their way to the service, retried until they are answered."""

import heapq
import ipaddress
import itertools
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from urllib.parse import urlsplit

import requests

_TRIES = 20
_NO_TLS = "TLS failed. For a certificate of your own, name its file in REQUESTS_CA_BUNDLE"


@dataclass
class Callback:
    url: str
    method: str = "POST"
    body: bytes = b""
    content_type: str | None = "application/json"
    make_headers: Callable[["Callback"], dict[str, str]] | None = None
    """Called for each try, so that a signature is fresh."""
    accepts: Callable[[requests.Response], bool] = lambda response: response.status_code == 200
    tries: int = 0


def is_loopback(url: str) -> bool:
    try:
        parts = urlsplit(url)
        host = parts.hostname or ""
        plain = parts.scheme in ("http", "https") and "@" not in parts.netloc and "\\" not in url
        plain = plain and url.isprintable()
        return plain and (host == "localhost" or ipaddress.ip_address(host).is_loopback)
    except ValueError:
        return False


class Outbox:
    """Calls loopback addresses only, whatever it is asked."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        self.undeliverable: list[Callback] = []
        self.on_trouble: Callable[[str], None] = lambda _sentence: None
        """Told why a callback's first try failed."""
        self._now = now
        self._queue: list[tuple[datetime, int, Callback]] = []
        self._order = itertools.count()
        self._lock = threading.Lock()
        self._session = requests.Session()
        self._session.trust_env = False  # a proxy would take callbacks off this machine
        self._session.verify = os.environ.get("REQUESTS_CA_BUNDLE") or True

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, callback: Callback, after_seconds: float = 0) -> None:
        if not is_loopback(callback.url):
            self.undeliverable.append(callback)
            return
        with self._lock:
            due = self._now() + timedelta(seconds=after_seconds)
            heapq.heappush(self._queue, (due, next(self._order), callback))

    def deliver_due(self) -> int:
        tried = 0
        while callback := self._next_due():
            self.deliver(callback)
            tried += 1
        return tried

    def deliver(self, callback: Callback) -> None:
        """Tries at once, and queues the callback again if that fails."""
        if is_loopback(callback.url) and self._is_accepted(callback):
            return
        callback.tries += 1
        if callback.tries < _TRIES:
            self.add(callback, after_seconds=min(2 ** (callback.tries - 1), 6 * 3600))
        else:
            self.undeliverable.append(callback)

    def _is_accepted(self, callback: Callback) -> bool:
        headers = {"Content-Type": callback.content_type} if callback.content_type else {}
        headers |= callback.make_headers(callback) if callback.make_headers else {}
        try:
            response = self._session.request(
                callback.method,
                callback.url,
                data=callback.body,
                headers=headers,
                timeout=10,
                allow_redirects=False,
            )
        except OSError as error:
            is_tls = isinstance(error, requests.exceptions.SSLError)
            return self._failed(callback, _NO_TLS if is_tls else "there was no answer")
        return callback.accepts(response) or self._failed(
            callback, f"the answer was HTTP {response.status_code}"
        )

    def _failed(self, callback: Callback, why: str) -> bool:
        if not callback.tries:  # the path is left out, since it holds a token
            self.on_trouble(f"A callback to {urlsplit(callback.url).netloc} will be tried again: {why}.")
        return False

    def _next_due(self) -> Callback | None:
        with self._lock:
            return heapq.heappop(self._queue)[2] if self._queue and self._queue[0][0] <= self._now() else None
