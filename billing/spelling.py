"""Answering a name that is not known with the one that was probably meant."""

import difflib
from collections.abc import Iterable

_LONGEST_NAME = 100


def suggestion(given: object, known: Iterable[str]) -> str:
    """To go at the end of a message. Empty if nothing is near."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(str(given or "")[:_LONGEST_NAME].casefold(), names, n=1, cutoff=0.7)
    return f"; did you mean `{names[near[0]]}`?" if near else ""


def one_of(given: object, known: Iterable[str]) -> str:
    names = list(known)
    return f"must be one of: {', '.join(names)}{suggestion(given, names)}"
