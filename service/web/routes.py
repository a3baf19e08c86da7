"""One decorator that gives a route its roles, its input and output models, and its OpenAPI entry."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from apiflask import APIBlueprint
from flask import Response, g, request
from pydantic import BaseModel

from billing.errors import NotFound
from billing.keys.access import find_key
from billing.keys.tables import Role
from billing.payments.view import PaymentView
from service.web.bodies import MAX_UPLOAD_BYTES
from service.web.context import runtime
from service.web.parameters import Parameters
from service.web.problems import problem
from service.web.tracing import note_payment

MERCHANT = (Role.MERCHANT,)
FINANCE = (Role.FINANCE,)
ANY_KEY = (Role.MERCHANT, Role.FINANCE)

View = Callable[..., BaseModel | Response]


def route(
    blueprint: APIBlueprint,
    method: str,
    path: str,
    roles: Sequence[Role],
    *,
    body: type[BaseModel] | None = None,
    query: type[BaseModel] | None = None,
    returns: type[BaseModel] | None = None,
    status: int = 200,
    idempotent: bool = False,
    upload: bool = False,
) -> Callable[[View], View]:
    """The view is passed `body` and `query`, and returns a model or a Response.

    With `upload`, it reads a file from the request itself.
    """
    parameters = Parameters(body, query, upload)

    def register(view: View) -> View:
        @wraps(view)
        def respond(**arguments: Any) -> Response:
            result = view(**arguments)
            if isinstance(result, Response):
                return result
            note_payment(result.id if isinstance(result, PaymentView) else vars(result).get("payment_id"))
            return Response(result.model_dump_json(), status, mimetype="application/json")

        documented: Callable[..., Any] = respond
        if returns:
            documented = blueprint.output(returns, status)(documented)
        if body:
            documented = blueprint.input(body, arg_name="body")(documented)
        if query:
            documented = blueprint.input(query, location="query", arg_name="query")(documented)

        @wraps(documented)
        def guarded(**arguments: Any) -> Any:
            if refused := refusal(roles):
                return refused
            if upload:
                request.max_content_length = MAX_UPLOAD_BYTES
            parameters.check()
            return documented(**arguments)

        extensions = {"x-roles": [role.value for role in roles], "x-idempotent": idempotent}
        described = blueprint.doc(operation_id=view.__name__, security="key", extensions=extensions)(guarded)
        blueprint.route(path, methods=[method])(described)
        return view

    return register


def bearer_token() -> str:
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


def refusal(roles: Sequence[Role]) -> Response | None:
    """None lets the request in."""
    secret = bearer_token()
    key = find_key(runtime(), secret) if secret else None
    if key is None:
        challenge = {"WWW-Authenticate": "Bearer"}
        return problem(401, "unauthorized", "send a valid key as `Authorization: Bearer KEY`", challenge)
    g.key = key
    if key.role not in roles:
        return problem(403, "forbidden", f"this needs a {roles[0]} key")
    if "\x00" in request.path:
        raise NotFound("there is no such object")
    return None
