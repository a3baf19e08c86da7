"""What a heading says about its values: their currency, their unit and their time zone."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache

from billing.tabular.amounts import CURRENCY_MARKS
from billing.tabular.days import zone_named
from billing.tabular.words import Stems, words_of

MINOR_UNITS = Stems("øre, oere, cent, sentti, senttiä, sentteinä, snt, minor")
THOUSANDS = Stems("1000, 000, tusen, thousand, tuhatta, tnok, knok, teur, keur")

_MINOR = {*MINOR_UNITS.words, "cents"}
_JOINING = ("i", "in")
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-](?:1[0-4]|0?[0-9]))(?::?00)?(?![0-9:])", re.IGNORECASE)


def currency_in(heading: str) -> str | None:
    return min((CURRENCY_MARKS[word] for word in words_of(heading) if word in CURRENCY_MARKS), default=None)


def says_minor_units(text: str) -> bool:
    """Not "kroner og øre"."""
    words = set(words_of(text))
    return not words.isdisjoint(_MINOR) and words.isdisjoint(("og", "and", "ja", "per", "pr"))


def zone_in(heading: str) -> tzinfo | None:
    if offset := _OFFSET.search(heading):
        return timezone(timedelta(hours=int(offset[1])))
    return next(filter(None, map(zone_named, words_of(heading))), None)


@lru_cache(maxsize=256)
def without_currency(heading: str) -> str:
    return "".join(word for word in words_of(heading) if word not in CURRENCY_MARKS and word not in _JOINING)


@lru_cache(maxsize=256)
def without_units(heading: str) -> str:
    units = {*CURRENCY_MARKS, *_MINOR, *_JOINING, "units"}
    return "".join(w for w in words_of(_OFFSET.sub("", heading)) if w not in units and not zone_named(w))
