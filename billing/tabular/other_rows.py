"""Telling totals, counts, titles and notes from the rows of data."""

import re
from collections.abc import Sequence
from typing import Any

from billing.tabular.columns import Cell

_TOTAL_WORDS = (
    "total",
    "totals",
    "totalt",
    "sum",
    "summa",
    "i alt",
    "til sammen",
    "yhteensä",
    "yht",
    "gesamt",
    "summe",
)
TOTAL = re.compile(rf"(grand |sub-?|del|väli|kaikki )?({'|'.join(_TOTAL_WORDS)}|totalsum)([ :.(].*)?", re.I)
_TOTAL_PARTS = [word for word in _TOTAL_WORDS if not any(word != part in word for part in _TOTAL_WORDS)]
_TOTAL_AMONG = re.compile(rf"\n ?{TOTAL.pattern}$", re.I | re.M)
TOTAL_LABELS = {
    spelling + colon
    for word in _TOTAL_WORDS
    for spelling in (word, word.upper(), word.capitalize())
    for colon in ("", ":")
}
COUNT = re.compile(
    r"(totalt? )?(antall( \w+)?|count|number of \w+|rows|lines|records|transactions|lukumäärä|rivejä):?", re.I
)
_NOTE = re.compile(r"#.*|[-=_*`]{3,}|(?=.*[ :]).*[^\W\d_]{3}.*", re.DOTALL)
_TITLE = re.compile(r"[^\W\d_]{3,}(-[^\W\d_]+)?")


def are_all_named(columns: Sequence[Sequence[Cell]]) -> bool:
    """A totals row that has a date differs from the others only in its id."""
    if not columns:
        return True
    if not any(map(all, columns)) and not all(map(any, zip(*columns, strict=True))):
        return False
    return not any(map(_has_a_total, columns))


def _has_a_total(cells: Sequence[Any]) -> bool:
    try:
        joined = "\n" + "\n".join(cells)
    except TypeError:  # a workbook's numbers
        return any(TOTAL.fullmatch(str(cell)) for cell in cells)
    # Looking for the words alone is many times faster, and for one of their letters faster again.
    lowered = joined.lower()
    has_a_word = any(word[-1] in lowered and word in lowered for word in _TOTAL_PARTS)
    return has_a_word and _TOTAL_AMONG.search(joined) is not None


def is_title(filled: Sequence[str]) -> bool:
    return len(filled) == 1 and (is_note(filled) or _TITLE.fullmatch(filled[0]) is not None)


def is_note(cells: Sequence[Cell]) -> bool:
    filled = [str(cell)[:200] for cell in cells if cell != ""]
    alone_or_labelled = len(filled) == 1 or (len(filled) == 2 and filled[0].rstrip().endswith(":"))
    return alone_or_labelled and _NOTE.fullmatch(filled[0]) is not None
