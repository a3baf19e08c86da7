"""A language's texts, read straight from its .po file, so that nothing has to be compiled."""

import re
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from babel.messages.pofile import read_po

PLACEHOLDER = re.compile(r"\{(\w+)\}")
CODE, STORED = "code", "stored"
"""The contexts of a code's name, and of a sentence that is met with its values filled in."""


@dataclass(frozen=True)
class Catalogue:
    texts: dict[str, str] = field(default_factory=dict)
    """A plural is found by its own English form, since both languages have one and many."""
    codes: dict[str, str] = field(default_factory=dict)
    stored: dict[str, str] = field(default_factory=dict)


@cache
def catalogue_of(language: str) -> Catalogue:
    catalogue = Catalogue()
    if language == "en":
        return catalogue
    by_context = {None: catalogue.texts, CODE: catalogue.codes, STORED: catalogue.stored}
    with files("reports.translation").joinpath(f"{language}.po").open("rb") as file:
        for message in read_po(file, abort_invalid=True):
            if message.id and not message.fuzzy:
                pairs = zip(_forms(message.id), _forms(message.string), strict=True)
                by_context[message.context].update(pair for pair in pairs if pair[1])
    return catalogue


@cache
def patterns_of(language: str) -> list[tuple[re.Pattern[str], str]]:
    """The stored sentences with their translations, those with the most fixed text first."""
    stored = catalogue_of(language).stored
    ordered = sorted(stored, key=lambda english: -len(PLACEHOLDER.sub("", english)))
    return [(_pattern(english), stored[english]) for english in ordered]


def _forms(text: str | tuple[str, ...] | list[str] | None) -> list[str]:
    return list(text) if isinstance(text, tuple | list) else [text or ""]


def _pattern(english: str) -> re.Pattern[str]:
    parts = enumerate(PLACEHOLDER.split(english))
    return re.compile("".join(f"(?P<{part}>.+?)" if at % 2 else re.escape(part) for at, part in parts))
