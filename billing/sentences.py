"""A sentence for people, kept as its code and its values, so that it can be said in any language.

Its code is its English wording, with a placeholder for each value. As a string, it is the English sentence.
"""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from enum import StrEnum
from functools import reduce
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator, WrapValidator

from billing.money import format_amount


class Sum(NamedTuple):
    """An amount of money as a sentence's value."""

    amount: int
    currency: str = ""

    def __str__(self) -> str:
        return format_amount(self.amount, self.currency)


class Count(int):
    """A number that is written with its thousands apart."""

    def __str__(self) -> str:
        return f"{int(self):,}"


class Term(str):
    """A status or a kind as a sentence's value, where it is no `StrEnum`."""


class Sentence(str):
    """Any operation on it, such as an f-string, gives plain English. Put it in another with `say`."""

    code: str
    values: dict[str, object]

    def __str__(self) -> str:
        return self  # so that `str(error)` is still the sentence that was raised

    @property
    def english(self) -> str:
        """Without its code and values."""
        return self[:]


def say(code: str, /, **values: object) -> Sentence:
    """A `Sum`, `Count`, date, `StrEnum`, `Term` or `Sentence` is translated, and any other value kept.

    With no values, it marks a text as ours, so that it is translated inside another sentence too.
    """
    if isinstance(code, Sentence) and not values:
        return code
    sentence = Sentence(code.format_map({name: str(one) for name, one in values.items()}) if values else code)
    sentence.code, sentence.values = code, values
    return sentence


def listed(values: Iterable[object]) -> object:
    """Several values as one, with commas between them."""
    return reduce(lambda first, last: say("{first}, {last}", first=first, last=last), [*values] or [""])


def either(values: Iterable[object]) -> object:
    return reduce(lambda first, last: say("{first} or {last}", first=first, last=last), [*values] or [""])


def to_json(text: object) -> Any:
    """What must be stored beside a text, or a list of them. None where the text is its own code."""
    if isinstance(text, list):
        each = list(map(to_json, text))
        return each if any(each) else None
    return _encoded(text) if isinstance(text, Sentence) and text.values else None


def from_json(text: Any, stored: Any) -> Any:
    """The text as a `Sentence`. It stays as it is if it has been changed since `stored` was made for it."""
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        if isinstance(text, list):
            return [from_json(*pair) for pair in zip(text, stored, strict=True)]
        if isinstance(sentence := _decoded(stored), Sentence) and sentence == text:
            return sentence
    return text


Said = Annotated[str, WrapValidator(lambda text, check: text if isinstance(text, Sentence) else check(text))]
"""A view's field that can hold a `Sentence`, of which pydantic would keep only the English."""

SaidInJson = Annotated[
    str,
    PlainValidator(lambda held: from_json(*held) if isinstance(held, list) else held),
    PlainSerializer(lambda text: [text, to_json(text)]),
]
"""Likewise, in a document that we write in order to read it back."""


def _encoded(value: object) -> Any:
    match value:
        case Sentence():
            return {"code": value.code, "values": {name: _encoded(one) for name, one in value.values.items()}}
        case Sum():
            return {"sum": list(value)}
        case Count():
            return {"count": int(value)}
        case StrEnum() | Term():
            return {"term": str(value)}
        case date() if type(value) is date:
            return {"day": str(value)}
    return str(value)


def _decoded(stored: Any) -> object:
    match stored:
        case {"code": code, "values": values}:
            return say(code, **{name: _decoded(one) for name, one in values.items()})
        case {"sum": [int(amount), currency]}:
            return Sum(amount, currency)
        case {"count": count}:
            return Count(count)
        case {"term": term}:
            return Term(term)
        case {"day": day}:
            return date.fromisoformat(day)
    return stored
