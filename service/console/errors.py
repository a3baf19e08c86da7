"""Errors as pages."""

from http import HTTPStatus

import structlog
from flask import Response
from werkzeug.exceptions import HTTPException

from billing.errors import BillingError, Unavailable
from service.console.rendering import render
from service.console.wording import sentence_of
from service.web.problems import status_of

log = structlog.get_logger()


def error_page(error: Exception) -> Response:
    if isinstance(error, Unavailable):
        # The cause can name hosts and files, so it goes to the log alone.
        log.warning(error.code, error=str(error))
        status, message = 503, f"The {error.code.replace('_', ' is ')}. Try again in a moment."
    elif isinstance(error, BillingError):
        status, message = status_of(error), sentence_of(error)
    elif isinstance(error, HTTPException):
        status, message = error.code or 500, error.description or ""
    else:
        log.error("request_failed", exc_info=error)
        status, message = 500, "Something went wrong here. It is safe to try again."
    return render("error.html", status, title=HTTPStatus(status).phrase.capitalize(), message=message)
