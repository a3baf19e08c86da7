"""Small pieces of HTTP that the simulators share."""

import json
from typing import Any

from flask import Response

Document = dict[str, Any]


def json_response(document: object, status: int = 200) -> Response:
    return Response(json.dumps(document, default=float), status, mimetype="application/json")
