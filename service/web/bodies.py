"""The limits that a request passes before any model sees it."""

import json
import math
from typing import IO, Any, cast

from flask import Request
from werkzeug.utils import cached_property

from billing.errors import InvalidInput
from billing.gateways.parsing import UNSTORABLE
from billing.tabular.errors import MAX_BYTES
from service.web.streams import WholeBody

MAX_BODY_BYTES = 1_048_576
MAX_UPLOAD_BYTES = MAX_BYTES + MAX_BODY_BYTES
"""Past a file's own limit, so that its reader is the one to name that limit."""
MAX_DEPTH = 32
_TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep"


class GuardedRequest(Request):
    @cached_property
    def stream(self) -> IO[bytes]:
        return cast(IO[bytes], WholeBody(self.environ, self.max_content_length or MAX_BODY_BYTES))

    def get_json(self, force: bool = False, silent: bool = False, cache: bool = True) -> Any:
        body = self.get_data()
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
        if UNSTORABLE.search(value):
            raise InvalidInput(field, "holds a NUL character or half a surrogate pair")
    elif isinstance(value, float) and not math.isfinite(value):
        raise InvalidInput(field, "holds a number that is not finite")
    elif isinstance(value, dict | list):
        if depth >= MAX_DEPTH:
            raise InvalidInput(field, _TOO_DEEP)
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            check_value(field, item, depth + 1)
