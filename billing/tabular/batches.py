"""A few hundred of a file's rows, which can be looked at by row or by column."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Protocol

from billing.tabular.columns import Cell

_ROWS = 500


def are_all_same(cells: Sequence[Any]) -> bool:
    """As a column of currencies or of days often is. Comparing is much faster than looking each one up."""
    return bool(cells) and cells[0] == cells[-1] and cells.count(cells[0]) == len(cells)


class CellBatch(Protocol):
    def __len__(self) -> int: ...

    def rows(self) -> Iterable[Sequence[Cell]]: ...

    def columns(self) -> list[Sequence[Cell]]:
        """Empty unless all rows are equally long."""


class RowBatch(list[Sequence[Cell]]):
    def rows(self) -> Iterable[Sequence[Cell]]:
        return self

    def columns(self) -> list[Sequence[Cell]]:
        return list(zip(*self, strict=True)) if len(set(map(len, self))) == 1 else []


def row_batches(rows: Iterator[Sequence[Cell]]) -> Iterator[CellBatch]:
    while batch := RowBatch(islice(rows, _ROWS)):
        yield batch


class UnquotedBatch:
    """Whole lines with no quotes in them. One split gives their columns, in half the time of parsing rows."""

    def __init__(self, text: str, delimiter: str) -> None:
        self._text, self._delimiter = text.removesuffix("\n"), delimiter
        # Each line's end becomes a cell, and in equally long rows those fall at equal steps.
        self._marked = self._text.replace("\n", f"{delimiter}\n{delimiter}")
        self._count = (len(self._marked) - len(self._text)) // 2 + 1

    def __len__(self) -> int:
        return self._count

    def rows(self) -> Iterable[Sequence[Cell]]:
        return (line.split(self._delimiter) for line in self._text.split("\n"))

    def columns(self) -> list[Sequence[Cell]]:
        cells = self._marked.split(self._delimiter)
        cells.append("\n")
        step = cells.index("\n") + 1
        if cells[step - 1 :: step] != ["\n"] * self._count:
            return []
        return [cells[place::step] for place in range(step - 1)]
