"""Errors as pages."""

from contextlib import suppress

import structlog
from flask import Response, g, request
from werkzeug.exceptions import HTTPException

from billing.errors import BillingError, DatabaseUnavailable, GatewayUnavailable, InvalidInput, Unavailable
from service.console.forms import refuse
from service.console.guard import protect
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


def unknown_address() -> Response | None:
    """A browser gets a page. A program gets the API's problem document, as does anyone under /v1."""
    error = request.routing_exception
    if error is None or error.code not in (404, 405) or request.path.startswith("/v1/"):
        return None
    if "text/html" not in request.accept_mimetypes.values():
        return None
    message = _("There is no page at this address. Check how it is spelt.")
    return protect(render("error.html", 404, title=_(_TITLES[404]), message=message))


def error_page(error: Exception) -> Response:
    is_filter = (
        request.method == "GET" and request.args and not (request.endpoint or "").endswith(".download")
    )
    if isinstance(error, InvalidInput) and is_filter and g.get("is_admitted"):
        with suppress(BillingError):
            return refuse(error)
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
