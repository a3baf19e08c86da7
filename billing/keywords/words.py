"""What a subscriber's text asks for."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

_WORD = re.compile(r"[^\W_]+")
_STOP = re.compile(r"S ?T ?O ?P(?: ?P)?(?: (.*))?")
_STOP_WORDS = ("STOPP", "STOP")


@dataclass(frozen=True)
class Wish:
    stops: bool
    word: str | None
    """The keyword that is ordered, or stopped. Whether there is one by that name is the caller's to see."""


def words_of(text: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFKC", text).upper())


def read_wish(text: str, keywords: Collection[str], marked_as_stop: bool = False) -> Wish:
    words = words_of(text)
    first = words[0] if words else None
    if stop := _STOP.fullmatch(" ".join(words)):
        return Wish(True, stop[1].split()[0] if stop[1] else None)
    for prefix in _STOP_WORDS:
        if first and first.startswith(prefix) and first.removeprefix(prefix) in keywords:
            return Wish(True, first.removeprefix(prefix))
    # On a shared short number the keyword has to come first, and "GI STOPP" must not buy anything.
    if marked_as_stop or (len(words) > 1 and words[1] in _STOP_WORDS and first in keywords):
        return Wish(True, next((word for word in words[:2] if word in keywords), None))
    return Wish(False, first)
