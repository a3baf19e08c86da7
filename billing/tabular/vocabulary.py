"""The words by which one kind of file says what becomes of a row."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from billing.tabular.ignorable_columns import significant_words
from billing.tabular.words import Stems, folded

IGNORE = "ignore"
"""The meaning of a row that is none of what the file lists."""

_ENDING = re.compile(
    r"(e|t|d|s|a|y|er|et|ed|te|de|ut|yt|ty|en|ene|ede|ert|erte)?|[a-z]{0,4}(dato|date|datum|paiva|pvm)"
)


@dataclass(frozen=True)
class Vocabulary:
    plain: str
    """What a row means if nothing says otherwise."""
    otherwise: str
    """What "no" means under a heading such as Billed or Active."""
    words: Mapping[str, Stems]
    """By meaning: whole values."""
    stems: Mapping[str, Stems]
    """By meaning: what gives it away inside a heading, a title or a remark."""
    columns: tuple[str, ...]
    """Those of the layout that hold such words. The first says what a row is."""
    flags: Stems
    """Headings under which "yes" is plain."""
    harmless: Stems
    """Further headings that are ordinary in this kind of file."""
    causes_charges: bool = False
    """Then hidden rows, an empty status and a second phone number are all doubts."""
    also_flagged: tuple[str, ...] = ()
    """Meanings beside `otherwise` that a heading can give to a "yes" or a date under it."""
    more_meanings: tuple[str, ...] = ()
    """What else a user may say that a word means."""

    @property
    def choices(self) -> str:
        return "|".join(dict.fromkeys([*self.words, IGNORE]))

    def meaning_of(self, value: str) -> str | None:
        """Of a whole value, in any inflection of a stem."""
        word = folded(value)
        known = (meaning for meaning, words in self.words.items() if word in words.words)
        inflected = (
            meaning
            for meaning, stems in self.stems.items()
            for stem in stems.words
            if word.startswith(stem) and _ENDING.fullmatch(word.removeprefix(stem))
        )
        return next(known, None) or next(inflected, None)

    def hint_in(self, text: str) -> str | None:
        return next((meaning for meaning, stems in self.stems.items() if stems.are_in(text)), None)

    def meaning_of_label(self, label: str) -> str | None:
        """Only where the label says that and nothing else: "Refunds in March", not "Without refunds"."""
        return self.meaning_of(" ".join(significant_words(label)))
