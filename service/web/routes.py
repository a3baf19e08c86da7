"""One decorator that gives a route its roles, its input and output models, and its OpenAPI entry."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from apiflask import APIBlueprint
from flask import Response, g, request
from pydantic import BaseModel

from billing.errors import NotFound
from billing.keys.access import find_key
from billing.payments.view import PaymentView
from service.web.access import (
    ANY_FINANCE,
    ANY_KEY,
    FINANCE,
    MERCHANT,
    SUPPORT,
    Audience,
    keep_to_own_merchant,
    roles_of,
    why_not,
)
from service.web.bodies import MAX_UPLOAD_BYTES
from service.web.context import log_decision, runtime
from service.web.openapi import SHAPES, Shapes
from service.web.parameters import Parameters, validated
from service.web.problems import problem
from service.web.tracing import trace_payment

__all__ = ["ANY_FINANCE", "ANY_KEY", "FINANCE", "MERCHANT", "SUPPORT", "bearer_token", "refusal", "route"]

View = Callable[..., BaseModel | Response]


def route(
    blueprint: APIBlueprint,
    method: str,
    path: str,
    who: Audience,
    *,
    body: type[BaseModel] | None = None,
    query: type[BaseModel] | None = None,
    returns: type[BaseModel] | None = None,
    status: int = 200,
    idempotent: bool = False,
    upload: bool = False,
    decision: str | None = None,
) -> Callable[[View], View]:
    """The view is passed `body` and `query`, and returns a model or a Response.

    With `upload`, it reads a file from the request itself. With `decision`, a call by staff is kept
    under that name, for the object in the path.
    """
    parameters = Parameters(body, query, upload)

    def register(view: View) -> View:
        @wraps(view)
        def respond(**arguments: Any) -> Response:
            if refused := refusal(who):
                return refused
            if upload:
                request.max_content_length = MAX_UPLOAD_BYTES
            parameters.check()
            if query:
                arguments["query"] = validated(query, request.args.to_dict())
            if body:
                arguments["body"] = validated(body, request.get_json(force=True))
            keep_to_own_merchant(_accounts_acted_on(arguments, upload))
            result = view(**arguments)
            if decision and not getattr(arguments.get("body"), "dry_run", False):
                log_decision(next(iter((request.view_args or {}).values())), decision)
            if isinstance(result, Response):
                return result
            trace_payment(result.id if isinstance(result, PaymentView) else vars(result).get("payment_id"))
            return Response(result.model_dump_json(), status, mimetype="application/json")

        SHAPES[view.__name__] = Shapes(body, query, returns, status, idempotent, upload)
        extensions = {"x-roles": [role.value for role in roles_of(who, method)]}
        described = blueprint.doc(operation_id=view.__name__, security="key", extensions=extensions)(respond)
        blueprint.route(path, methods=[method])(described)
        return view

    return register


def _accounts_acted_on(arguments: dict[str, Any], upload: bool) -> list[str]:
    given = [getattr(arguments.get(part), "gateway", None) for part in ("body", "query")]
    if upload and request.mimetype == "multipart/form-data":
        given += request.form.getlist("gateway")
    # An upload that names no account would be answered with the names of all.
    return [] if request.method == "GET" else list(filter(None, given)) or [""] * upload


def bearer_token() -> str:
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


def refusal(who: Audience) -> Response | None:
    """None lets the request in."""
    secret = bearer_token()
    key = find_key(runtime(), secret) if secret else None
    if key is None:
        challenge = {"WWW-Authenticate": "Bearer"}
        cause = "this key is unknown or revoked" if secret else "no key was given"
        step = "send a valid one as `Authorization: Bearer KEY`. `strex-billing keys create` makes one"
        return problem(401, "unauthorized", f"{cause}; {step}", challenge)
    g.key = key
    if reason := why_not(who, key, request.method):
        return problem(403, "forbidden", reason)
    if "\x00" in request.path:
        raise NotFound("there is no such object")
    return None
