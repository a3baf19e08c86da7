"""Errors as pages."""

import structlog
from flask import Response
from werkzeug.exceptions import HTTPException

from billing.errors import BillingError, DatabaseUnavailable, GatewayUnavailable, Unavailable
from service.console.language import _, told
from service.console.rendering import render
from service.console.wording import sentence_of
from service.web.problems import status_of

log = structlog.get_logger()

_FAULT = "Something went wrong here. It is safe to try again."
_OUTAGES = {
    DatabaseUnavailable.code: "The database is unavailable. Try again in a moment.",
    GatewayUnavailable.code: "The gateway is unavailable. Try again in a moment.",
}
_TITLES = {
    400: "Bad request",
    403: "Forbidden",
    404: "Not found",
    409: "Conflict",
    413: "Request entity too large",
    422: "Unprocessable entity",
    429: "Too many requests",
    500: "Internal server error",
    502: "Bad gateway",
    503: "Service unavailable",
}


def error_page(error: Exception) -> Response:
    if isinstance(error, Unavailable):
        # The cause can name hosts and files, so it goes to the log alone.
        log.warning(error.code, error=str(error))
        status, message = 503, _(_OUTAGES.get(error.code, _FAULT))
    elif isinstance(error, BillingError):
        status, message = status_of(error), sentence_of(error)
    elif isinstance(error, HTTPException):
        status, message = error.code or 500, told(error.description)
    else:
        log.error("request_failed", exc_info=error)
        status, message = 500, _(_FAULT)
    return render("error.html", status, title=_(_TITLES.get(status, "Not done")), message=message)
