"""Every error as an RFC 9457 problem document with a stable `code`."""

import json
import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import structlog
from apiflask import APIFlask
from flask import Response, current_app, request
from pydantic import BaseModel, Field
from werkzeug.exceptions import (
    ClientDisconnected,
    HTTPException,
    LengthRequired,
    MethodNotAllowed,
    RequestTimeout,
)

from billing.errors import BillingError, Conflict, Forbidden, InvalidInput, NotFound, RateLimited, Unavailable
from billing.spelling import suggestion
from service.web.codes import CODES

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
_NEXT_STEPS = {
    404: "there is no such address",
    405: "this address does not take that method; the Allow header lists those that it does",
    413: "body: is larger than this route allows; JSON may be 1 MB",
}


class InvalidFields(InvalidInput):
    """Where there is room for only one, it is the first."""

    def __init__(self, faults: Mapping[str, str]) -> None:
        super().__init__(*next(iter(faults.items())))
        self.faults = faults


class FieldProblem(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    type: str
    title: str
    status: int
    code: str = Field(
        description="For programs. More will be added, so treat one that you do not know by its `status`.\n\n"
        + "\n".join(f"- `{code}`: {meaning}" for code, meaning in CODES.items()),
        json_schema_extra={"x-extensible-enum": list(CODES)},
    )
    detail: str = Field(description="For people: the cause and the next step")
    errors: list[FieldProblem] = Field(default=[], description="With `invalid_input`: each field at fault")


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


def problem_of(error: BillingError) -> Response:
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


def _from_validation(error: InvalidFields) -> Response:
    return _invalid(list(error.faults.items()))


def _nearest_route() -> str:
    routes = {re.sub("<.*?>", "{id}", rule.rule) for rule in current_app.url_map.iter_rules()}
    asked = re.sub(r"(?<=/)(?!v\d/)[^/]*\d[^/]*", "{id}", request.path)
    return suggestion(asked, (route for route in routes if route.startswith("/v1/"))) or "; /docs lists them"


def _from_http(error: HTTPException) -> Response:
    status = error.code or 500
    if code := _BODY_CODES.get(type(error)):
        return problem(status, code, error.description or "")
    allow = {"Allow": ", ".join(error.valid_methods or [])} if isinstance(error, MethodNotAllowed) else None
    detail = _NEXT_STEPS.get(status, HTTPStatus(status).description) + (
        _nearest_route() if status == 404 else ""
    )
    return problem(status, _HTTP_CODES.get(status, "bad_request"), detail, allow)


def _from_fault(error: Exception) -> Response:
    log.error("request_failed", exc_info=error)
    return problem(500, "internal_error", "something went wrong here; repeat the request unchanged")


def answer_errors_as_problems(app: APIFlask) -> None:
    app.register_error_handler(BillingError, problem_of)
    app.register_error_handler(InvalidFields, _from_validation)
    app.register_error_handler(HTTPException, _from_http)
    app.register_error_handler(Exception, _from_fault)
