"""Input that would change what a request does is honoured or refused, never passed over."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar, get_origin

from flask import request
from pydantic import BaseModel, ValidationError

from billing.errors import InvalidInput
from billing.spelling import explain
from service.web.bodies import check_value
from service.web.problems import InvalidFields

M = TypeVar("M", bound=BaseModel)

_MOST_FAULTS = 20
_HARMLESS = {"limit", "cursor", "format"}
_NOTHING = re.compile(rb"\s*(\{\s*\}|null)?\s*")
_input_names: set[str] = set()
"""What any route takes. A caller who sends one of these to another route expects it to count there too."""


def validated(model: type[M], given: Mapping[str, Any]) -> M:
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for fault in error.errors()[:_MOST_FAULTS]:
            faults.setdefault(".".join(map(str, fault["loc"])) or "body", explain(fault, model))
        raise InvalidFields(faults) from None


def _plain(name: str) -> str:
    """`atPeriodEnd`, `at-period-end` and `at_period_end[]` are one name."""
    return re.sub(r"\[.*|[\W_]", "", name).lower()


def _fields(model: type[BaseModel] | None) -> dict[str, bool]:
    """Each name, and whether it takes a list."""
    fields = model.model_fields if model else {}
    return {field.alias or name: get_origin(field.annotation) is list for name, field in fields.items()}


class Parameters:
    """What one route takes. Its models refuse the names that they lack; this covers what no model sees."""

    def __init__(self, body: type[BaseModel] | None, query: type[BaseModel] | None, upload: bool) -> None:
        self._body_names, self._query_fields = set(map(_plain, _fields(body))), _fields(query)
        self._has_body, self._is_upload = body is not None, upload
        _input_names.update((self._body_names | set(map(_plain, self._query_fields))) - _HARMLESS)

    def check(self) -> None:
        if request.query_string:
            for name, values in request.args.lists():
                check_value(name, values)
                self._check_name(name, len(values))
        if self._is_upload:
            for name, values in request.form.lists() if request.mimetype == "multipart/form-data" else ():
                if name is None:
                    raise InvalidInput("body", "has a form field with no name")
                self._check_name(name, len(values) + len(request.args.getlist(name)))
        elif not self._has_body and not _NOTHING.fullmatch(request.get_data()):
            body = request.get_json(force=True, silent=True)
            if not isinstance(body, dict) or not _input_names.isdisjoint(map(_plain, body)):
                raise InvalidInput("body", "this route takes none, so nothing was done; leave it out")

    def _check_name(self, name: str, times: int) -> None:
        if name in self._query_fields:
            if times > 1 and not self._query_fields[name]:
                raise InvalidInput(name, "is given twice")
        elif _plain(name) in self._body_names:
            raise InvalidInput(name, "belongs in the JSON body, not in the query")
        elif _plain(name) in _input_names and request.method not in ("GET", "HEAD"):
            raise InvalidInput(name, "is not taken by this route, so nothing was done; leave it out")
