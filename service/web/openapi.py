"""The OpenAPI document, and its page with files served from here."""

from typing import Any

from apiflask import APIFlask
from flask_swagger_ui import get_swaggerui_blueprint

from service.web.problems import Problem

_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": True,
    "description": "Your own name for this request. Repeating it returns the same object.",
    "schema": {"type": "string", "minLength": 1, "maxLength": 255},
}
_PROBLEM = {
    "description": "A problem document (RFC 9457)",
    "content": {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def describe_api(app: APIFlask) -> None:
    app.openapi_version = "3.1.0"
    app.description = "Charge mobile subscribers on their phone bill. Amounts are integers in minor units."
    app.security_schemes = {"key": {"type": "http", "scheme": "bearer"}}
    app.config.update(AUTO_404_RESPONSE=False, AUTO_VALIDATION_ERROR_RESPONSE=False, AUTO_SERVERS=False)
    app.spec_processor(_with_problems_and_headers)
    page = get_swaggerui_blueprint(
        "/docs", "/openapi.json", {"app_name": "strex-billing", "validatorUrl": None}
    )
    page.enable_openapi = False
    page.add_url_rule("", "page", lambda: app.view_functions["swagger_ui.show"]())
    app.register_blueprint(page)


def _with_problems_and_headers(spec: Any) -> Any:
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    spec["components"]["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for operations in spec["paths"].values():
        for operation in operations.values():
            operation["responses"] |= {"4XX": _PROBLEM, "503": _PROBLEM}
            if operation.pop("x-idempotent", False):
                operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)
    return spec
