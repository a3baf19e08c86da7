"""Why a file is refused, and the limits that it must keep within."""

from collections.abc import Sequence

from billing.errors import InvalidInput
from billing.sentences import Count, say

MAX_ROWS = 2_000_000
MAX_BYTES = 500 * 2**20
"""Holds for a workbook's unzipped content too."""


class UnreadableFile(InvalidInput):
    def __init__(self, problem: str) -> None:
        super().__init__("file", problem)


class UnknownColumns(UnreadableFile):
    """Carries the likeliest row of headings, so that the user can say which is which."""

    def __init__(self, missing: Sequence[str], headings: Sequence[str]) -> None:
        found = ", ".join(map(shown, headings[:30]))
        super().__init__(
            say(
                "cannot recognise a column for {missing} among the headings {found}; rename the headings,"
                " or map them",
                missing=", ".join(missing),
                found=found,
            )
        )
        self.missing = list(missing)
        self.headings = list(headings)


class UnknownEncoding(UnreadableFile):
    pass


class BadCell(Exception):
    """Says what is wrong and what to do, in words that follow the cell's value."""


def too_many_rows() -> UnreadableFile:
    return UnreadableFile(say("has more than {most} rows; split it", most=Count(MAX_ROWS)))


def too_large() -> UnreadableFile:
    return UnreadableFile(say("holds more than {most} MB; split it", most=MAX_BYTES // 2**20))


def shown(value: object, longest: int = 60) -> str:
    """A user's text, made short and kept on one line."""
    text = str(value)
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")
