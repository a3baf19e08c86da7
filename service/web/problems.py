"""Every error as an RFC 9457 problem document with a stable `code`."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import structlog
from apiflask import APIFlask, HTTPError
from flask import Response
from pydantic import BaseModel
from werkzeug.exceptions import (
    ClientDisconnected,
    HTTPException,
    LengthRequired,
    MethodNotAllowed,
    RequestTimeout,
)

from billing.errors import BillingError, Conflict, Forbidden, InvalidInput, NotFound, RateLimited, Unavailable

log = structlog.get_logger()

_STATUSES = {
    Forbidden: 403,
    InvalidInput: 422,
    NotFound: 404,
    Conflict: 409,
    RateLimited: 429,
    Unavailable: 503,
}
_HTTP_CODES = {404: "not_found", 405: "method_not_allowed", 413: "body_too_large"}
_BODY_CODES = {
    ClientDisconnected: "body_incomplete",
    RequestTimeout: "body_too_slow",
    LengthRequired: "length_required",
}
_WORDING = {"Field required": "is required", "Extra inputs are not permitted": "is not a known field"}


class FieldProblem(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[FieldProblem] = []


def problem(
    status: int, code: str, detail: str, headers: Mapping[str, str] | None = None, **members: Any
) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "code": code}
    body = json.dumps(document | {"detail": detail} | members)
    return Response(body, status, dict(headers or {}), mimetype="application/problem+json")


def _invalid(faults: list[tuple[str, str]]) -> Response:
    detail = "; ".join(f"{field}: {message}" for field, message in faults)
    errors = [{"field": field, "message": message} for field, message in faults]
    return problem(422, InvalidInput.code, detail, errors=errors)


def status_of(error: BillingError) -> int:
    return next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 400)


def _from_billing(error: BillingError) -> Response:
    if isinstance(error, InvalidInput):
        return _invalid([(error.field, error.problem)])
    status = status_of(error)
    if isinstance(error, Unavailable):
        # The cause can name hosts and files, so it goes to the log alone.
        log.warning(error.code, error=str(error))
        return problem(
            status, error.code, f"the {error.code.replace('_', ' is ')}; try again", {"Retry-After": "5"}
        )
    headers = {"Retry-After": str(error.retry_after_seconds)} if isinstance(error, RateLimited) else None
    return problem(status, error.code, str(error), headers)


def _from_validation(error: HTTPError) -> Response:
    by_location: Any = error.detail
    return _invalid(
        [
            (field, _WORDING.get(messages[0], messages[0].removeprefix("Value error, ")))
            for fields in by_location.values()
            for field, messages in list(fields.items())[:20]
        ]
    )


def _from_http(error: HTTPException) -> Response:
    status = error.code or 500
    if code := _BODY_CODES.get(type(error)):
        return problem(status, code, error.description or "")
    allow = {"Allow": ", ".join(error.valid_methods or [])} if isinstance(error, MethodNotAllowed) else None
    detail = "body: is larger than this route allows" if status == 413 else HTTPStatus(status).description
    return problem(status, _HTTP_CODES.get(status, "bad_request"), detail, allow)


def _from_fault(error: Exception) -> Response:
    log.error("request_failed", exc_info=error)
    return problem(500, "internal_error", "something went wrong here; repeat the request unchanged")


def answer_errors_as_problems(app: APIFlask) -> None:
    app.register_error_handler(BillingError, _from_billing)
    app.register_error_handler(HTTPError, _from_validation)
    app.register_error_handler(HTTPException, _from_http)
    app.register_error_handler(Exception, _from_fault)
