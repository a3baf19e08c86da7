"""The OpenAPI document, and its page with files served from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from apiflask import APIFlask
from flask_swagger_ui import get_swaggerui_blueprint

from service.web.examples import example_of
from service.web.problems import Problem
from service.web.schemas import Model, Schemas

_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": True,
    "description": "Your own name for this request. Repeating it returns the same object.",
    "schema": {"type": "string", "minLength": 1, "maxLength": 255},
}
_FILE = {"type": "string", "format": "binary"}
_UPLOAD = {
    "multipart/form-data": {
        "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
    },
    "application/octet-stream": {"schema": _FILE},
}
_SIGNED_WITH = [
    {"name": f"webhook-{name}", "in": "header", "required": True, "schema": {"type": "string"}}
    for name in ("id", "timestamp", "signature")
]


@dataclass(frozen=True)
class Shapes:
    """What one route takes and gives."""

    body: Model | None
    query: Model | None
    returns: Model | None
    status: int
    idempotent: bool
    upload: bool


SHAPES: dict[str, Shapes] = {}
"""By operation id. APIFlask would describe a model anew, under another name, for each one that holds it."""


def describe_api(app: APIFlask, webhooks: Mapping[str, Model]) -> None:
    """`webhooks` has the body of each type of event."""
    app.openapi_version = "3.1.0"
    app.description = "Charge mobile subscribers on their phone bill. Amounts are integers in minor units."
    app.security_schemes = {"key": {"type": "http", "scheme": "bearer"}}
    app.config.update(AUTO_404_RESPONSE=False, AUTO_AUTH_ERROR_RESPONSE=False, AUTO_SERVERS=False)
    app.spec_processor(lambda spec: _with_shapes(spec, webhooks, app.extensions["runtime"].local_day()))
    page = get_swaggerui_blueprint(
        "/docs", "/openapi.json", {"app_name": "strex-billing", "validatorUrl": None}
    )
    page.enable_openapi = False
    page.add_url_rule("", "page", lambda: app.view_functions["swagger_ui.show"]())
    app.register_blueprint(page)


def _with_shapes(spec: Any, webhooks: Mapping[str, Model], today: date) -> Any:
    read = [model for shapes in SHAPES.values() for model in (shapes.body, shapes.query) if model]
    written = [shapes.returns for shapes in SHAPES.values() if shapes.returns]
    # A problem counts as read, since it leaves out the members that it has no use for.
    schemas = Schemas([*read, Problem], [*written, *webhooks.values()])
    problem = {"application/problem+json": {"schema": schemas.of(Problem)}}
    for operation in (operation for path in spec["paths"].values() for operation in path.values()):
        failures = {"4XX": "It was refused; see `code`", "5XX": "Repeat it unchanged"}
        if shapes := SHAPES.get(operation.get("operationId")):
            _describe(operation, shapes, schemas, today)
            failures = {"401": "The key is missing, wrong or revoked"} | failures
        for status, meaning in failures.items():
            operation["responses"][status] = {"description": meaning, "content": problem}
    spec["webhooks"] = {name: {"post": _webhook(name, schemas.of(body))} for name, body in webhooks.items()}
    spec["components"]["schemas"] = schemas.used_by([spec["paths"], spec["webhooks"]])
    return spec


def _describe(operation: dict[str, Any], shapes: Shapes, schemas: Schemas, today: date) -> None:
    query = schemas.parameters(shapes.query) if shapes.query else []
    operation["parameters"] = operation.get("parameters", []) + query + [_IDEMPOTENCY_KEY] * shapes.idempotent
    if shapes.body:
        is_needed = any(field.is_required() for field in shapes.body.model_fields.values())
        example = example_of(operation["operationId"], shapes.body, today)
        body = _json(schemas.of(shapes.body), example=example)
        operation["requestBody"] = {"required": is_needed, "content": body}
    elif shapes.upload:
        operation["requestBody"] = {"required": True, "content": _UPLOAD}
    content = _json(schemas.of(shapes.returns)) if shapes.returns else {}
    if any(parameter["name"] == "format" for parameter in query):
        content["text/csv"] = {"schema": {"type": "string"}}
    operation["responses"] = {str(shapes.status): {"description": "Done", "content": content}}
    if shapes.upload:
        operation["responses"].setdefault("200", {"description": "Nothing was stored", "content": content})


def _webhook(name: str, body: dict[str, Any]) -> dict[str, Any]:
    return {
        "operationId": f"on_{name.replace('.', '_')}",
        "summary": f"Sent to the merchant's webhook_url for each {name} event",
        "parameters": _SIGNED_WITH,
        "requestBody": {"required": True, "content": _json(body)},
        "responses": {"2XX": {"description": "Delivered. After any other answer it is sent again"}},
    }


def _json(schema: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"application/json": {"schema": schema, **more}}
