"""Hints from the options that a user types, whichever way they come in."""

from collections.abc import Iterable

from billing.errors import InvalidInput
from billing.sentences import say
from billing.tabular.columns import DateOrder, Hints
from billing.tabular.encodings import known_encoding
from billing.tabular.errors import shown

MAX_OPTIONS = 200


def parse_hints(
    column: Iterable[str] = (),
    date_order: str | None = None,
    encoding: str | None = None,
    ignore: Iterable[str] = (),
    meaning: Iterable[str] = (),
) -> Hints:
    columns, meanings = {}, {}
    for pair in _given("column", column):
        name, equals, heading = pair.partition("=")
        if not equals:
            raise InvalidInput("column", say("{given} must look like NAME=HEADING", given=shown(pair)))
        columns[name.strip().lower()] = heading.strip()
    for pair in _given("meaning", meaning):
        word, _, means = pair.rpartition("=")
        if not word.strip() or not means.strip():
            raise InvalidInput("meaning", say("{given} must look like WORD=MEANING", given=shown(pair)))
        meanings[word.strip()] = means.strip().lower()
    order = DateOrder(date_order) if date_order else None
    return Hints(
        columns, order, known_encoding(encoding) if encoding else None, _given("ignore", ignore), meanings
    )


def _given(name: str, values: Iterable[str]) -> tuple[str, ...]:
    given = tuple(value.strip() for value in values if value.strip())
    if len(given) > MAX_OPTIONS:
        raise InvalidInput(name, say("may be given at most {most} times", most=MAX_OPTIONS))
    return given
