"""An id for each request, and one log line about it."""

import random
import time

import structlog
from flask import Flask, Response, g, request
from werkzeug.routing import Rule

from service.logs import write_line

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


class Trace:
    """Begins a request. What is logged in its thread or task from then on carries its id."""

    def __init__(self) -> None:
        # No secret, and asking the system for one would hand the interpreter to another thread.
        self.id, self._started = f"req_{random.getrandbits(80):020x}", time.perf_counter()
        structlog.contextvars.clear_contextvars()
        structlog.contextvars.bind_contextvars(request_id=self.id)

    def tell_id(self, response: Response) -> None:
        response.headers["X-Request-Id"] = self.id

    def log(
        self,
        method: str,
        rule: Rule | None,
        response: Response,
        client: str | None,
        key_id: str | None = None,
    ) -> None:
        """Names the route and never the path or query, which hold tokens and phone numbers."""
        write_line(
            "info",
            "request",
            method=method if method in _METHODS else "other",
            route=rule and rule.rule,
            status=response.status_code,
            ms=round((time.perf_counter() - self._started) * 1000, 1),
            client=client or None,
            key_id=key_id,
            **structlog.contextvars.get_contextvars(),
        )


def trace_requests(app: Flask) -> None:
    app.before_request(_begin)
    app.after_request(_tell_the_id)


def log_requests(app: Flask) -> None:
    app.after_request(_log)


def trace_payment(payment_id: str | None) -> None:
    """Puts the id of a stored payment in the request's log lines."""
    if payment_id:
        structlog.contextvars.bind_contextvars(payment_id=payment_id)


def _begin() -> None:
    g.trace = Trace()


def _tell_the_id(response: Response) -> Response:
    g.trace.tell_id(response)
    return response


def _log(response: Response) -> Response:
    key = g.get("key")
    g.trace.log(request.method, request.url_rule, response, request.remote_addr, key and key.id)
    return response
