"""A language's texts, read straight from its .po file, so that nothing has to be compiled."""

from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from babel.messages.pofile import read_po

CODE = "code"
"""The context of a code's name."""


@dataclass(frozen=True)
class Catalogue:
    texts: dict[str, str] = field(default_factory=dict)
    """A plural is found by its own English form, since both languages have one and many."""
    codes: dict[str, str] = field(default_factory=dict)


@cache
def catalogue_of(language: str) -> Catalogue:
    catalogue = Catalogue()
    if language == "en":
        return catalogue
    by_context = {None: catalogue.texts, CODE: catalogue.codes}
    with files("reports.translation").joinpath(f"{language}.po").open("rb") as file:
        for message in read_po(file, abort_invalid=True):
            if message.id and not message.fuzzy:
                pairs = zip(_forms(message.id), _forms(message.string), strict=True)
                by_context[message.context].update(pair for pair in pairs if pair[1])
    return catalogue


def _forms(text: str | tuple[str, ...] | list[str] | None) -> list[str]:
    return list(text) if isinstance(text, tuple | list) else [text or ""]
