"""Saying what is wrong with an input, and which name was probably meant."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from billing.sentences import say

_LONGEST_NAME = 100
_WORDING = {
    "missing": "is required",
    "int_type": "must be a whole number, with no quotes or decimals",
    "int_parsing": "must be a whole number",
    "bool_type": "must be true or false, with no quotes",
    "bool_parsing": "must be true or false",
    "string_type": "must be text, in quotes",
    "model_type": "must be an object",
    "dict_type": "must be an object",
}


def suggestion(given: object, known: Iterable[str]) -> str:
    """To go at the end of a message. Empty if nothing is near."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(str(given or "")[:_LONGEST_NAME].casefold(), names, n=1, cutoff=0.7)
    return say("; did you mean `{near}`?", near=names[near[0]]) if near else ""


def one_of(given: object, known: Iterable[str]) -> str:
    names = list(known)
    return say("must be one of: {names}{near}", names=", ".join(names), near=suggestion(given, names))


def explain(fault: ErrorDetails, model: type[BaseModel] | None = None, noun: str = "field") -> str:
    """One of pydantic's faults in our words. `model` is what was being read."""
    kind, place = fault["type"], fault["loc"]
    if kind == "extra_forbidden":
        near = suggestion(place[-1], _names_in(model, place[:-1])) if model else ""
        return f"is not a known {noun}{near or '; leave it out'}"
    if kind in ("enum", "literal_error") and (values := re.findall("'(.*?)'", fault["ctx"]["expected"])):
        return one_of(fault["input"], values)
    if kind == "int_type" and place and str(place[-1]).endswith("amount"):
        return "must be a whole number of minor units, with no quotes: 4900 is 49.00"
    ours = re.sub(
        r"^(Input|String|List|Dictionary) should", "must", fault["msg"].removeprefix("Value error, ")
    )
    return _WORDING.get(kind, ours)


def _names_in(model: type[BaseModel], place: Sequence[int | str]) -> set[str]:
    models = [model]
    for step in place:
        fields = [one.model_fields[str(step)] for one in models if step in one.model_fields]
        # A step that is no field is a key or an index, and leads into the same models.
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return {field.alias or name for one in models for name, field in one.model_fields.items()}


def _models_in(shape: Any) -> Iterator[type[BaseModel]]:
    is_model = isinstance(shape, type) and issubclass(shape, BaseModel)
    if is_model:
        yield shape
    for inner in shape.__subclasses__() if is_model else get_args(shape):
        yield from _models_in(inner)
