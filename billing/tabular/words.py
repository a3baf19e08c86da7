"""Comparing headings and words as people vary them."""

import re
import unicodedata
from functools import lru_cache

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_SHORTEST_STEM = 5


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    letters = unicodedata.normalize("NFKD", _CAMEL_HUMP.sub(" ", text[:200]).casefold().translate(_LETTERS))
    return tuple(re.findall(r"[^\W_]+|[€$£%]", "".join(c for c in letters if not unicodedata.combining(c))))


def folded(text: str) -> str:
    """Without case, spaces, punctuation or accents."""
    return "".join(words_of(text))


def listed(words: str) -> tuple[str, ...]:
    """From a text with commas between them."""
    return tuple(" ".join(word.split()) for word in words.split(",") if word.strip())


class Stems:
    """Words to look for. A long one is found inside compounds too, and a short one only as a word."""

    def __init__(self, words: str = "") -> None:
        self.words = frozenset(map(folded, listed(words)))
        self._long = [word for word in self.words if len(word) >= _SHORTEST_STEM]

    def are_in(self, text: str) -> bool:
        whole = folded(text)
        return not self.words.isdisjoint((whole, *words_of(text))) or any(map(whole.__contains__, self._long))

    def has(self, text: str) -> bool:
        return folded(text) in self.words


YES = Stems("yes, y, true, 1, x, ja, j, sann, kyllä, k, tosi, on, oui, si, tak, wahr")
NO = Stems("no, n, false, 0, nei, nej, usann, ei, e, epätosi, off, nein, non, nie, falsch")
_TICKS = ("✓", "✔", "☑", "√", "*")
_DASHES = ("", "-", "\u2013", "\u2014", "☐")


def is_blank(text: str) -> bool:
    return text in _DASHES


def yes_or_no(text: str) -> bool | None:
    return True if YES.has(text) or text in _TICKS else False if NO.has(text) else None
