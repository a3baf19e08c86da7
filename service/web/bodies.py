"""The limits that a request passes before any model sees it."""

import json
import math
import re
from typing import Any

from flask import Request
from werkzeug.exceptions import RequestEntityTooLarge

from billing.errors import InvalidInput

MAX_BODY_BYTES = 1_048_576
MAX_DEPTH = 32
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep"


class GuardedRequest(Request):
    def whole_body(self) -> bytes:
        body = self.get_data()
        # Werkzeug cuts a chunked body at the limit in silence.
        if len(body) == self.max_content_length and self.content_length is None:
            raise RequestEntityTooLarge
        return body

    def get_json(self, force: bool = False, silent: bool = False, cache: bool = True) -> Any:
        body = self.whole_body()
        try:
            document = json.loads(body if body.strip() else b"{}", object_pairs_hook=_without_repeats)
        except RecursionError:
            raise InvalidInput("body", _TOO_DEEP) from None
        except ValueError as error:
            where = (
                f" (line {error.lineno}, column {error.colno})"
                if isinstance(error, json.JSONDecodeError)
                else ""
            )
            raise InvalidInput("body", f"is not valid JSON in UTF-8{where}") from None
        if not isinstance(document, dict):
            raise InvalidInput("body", "must be a JSON object")
        for name, value in document.items():
            check_value(name, name)
            check_value(name, value)
        return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for name, value in pairs:
        if name in document:
            raise InvalidInput(name, "is given twice")
        document[name] = value
    return document


def check_value(field: str, value: Any, depth: int = 1) -> None:
    if isinstance(value, str):
        if _UNSTORABLE.search(value):
            raise InvalidInput(field, "holds a NUL character or half a surrogate pair")
    elif isinstance(value, float) and not math.isfinite(value):
        raise InvalidInput(field, "holds a number that is not finite")
    elif isinstance(value, dict | list):
        if depth >= MAX_DEPTH:
            raise InvalidInput(field, _TOO_DEEP)
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            check_value(field, item, depth + 1)
