"""Small pieces of HTTP that the simulators share."""

import json
from typing import Any

from flask import Response, request

Document = dict[str, Any]


def json_response(document: object, status: int = 200) -> Response:
    return Response(json.dumps(document, default=float), status, mimetype="application/json")


def has_basic_credentials(username: str, password: str) -> bool:
    credentials = request.authorization
    return credentials is not None and (credentials.username, credentials.password) == (username, password)


def posted_object() -> Document | None:
    """None unless the body is a JSON object, and is declared as JSON."""
    try:
        body = request.get_json(silent=True)
    except RecursionError:
        return None
    return body if isinstance(body, dict) else None


def is_text(value: object, longest: int) -> bool:
    return isinstance(value, str) and 0 < len(value) <= longest
