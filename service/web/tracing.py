"""An id for each request, and one log line about it."""

import random
import time

import structlog
from flask import Flask, Response, g, request

from service.logs import write_line

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


def trace_requests(app: Flask) -> None:
    app.before_request(_begin)
    app.after_request(_tell_the_id)


def log_requests(app: Flask) -> None:
    app.after_request(_log)


def note_payment(payment_id: str | None) -> None:
    """Puts the id of a stored payment in the request's log lines."""
    if payment_id:
        structlog.contextvars.bind_contextvars(payment_id=payment_id)


def _begin() -> None:
    # No secret, and asking the system for one would hand the interpreter to another thread.
    request_id = f"req_{random.getrandbits(80):020x}"
    g.started, g.request_id = time.perf_counter(), request_id
    structlog.contextvars.clear_contextvars()
    structlog.contextvars.bind_contextvars(request_id=request_id)


def _tell_the_id(response: Response) -> Response:
    response.headers["X-Request-Id"] = g.request_id
    return response


def _log(response: Response) -> Response:
    """Names the route and never the path or query, which hold tokens and phone numbers."""
    key, method, rule = g.get("key"), request.method, request.url_rule
    write_line(
        "info",
        "request",
        method=method if method in _METHODS else "other",
        route=rule and rule.rule,
        status=response.status_code,
        ms=round((time.perf_counter() - g.started) * 1000, 1),
        client=request.remote_addr,
        key_id=key and key.id,
        **structlog.contextvars.get_contextvars(),
    )
    return response
