"""Keeping account of all that is not read: columns, sheets, sections and rows."""

from array import array
from collections.abc import Iterator, Sequence

from billing.sentences import Count, say
from billing.tabular.cells import as_text, trimmed
from billing.tabular.columns import Cell
from billing.tabular.errors import shown

_MOST_VALUES = 5000
_MOST_RUNS = 100
_MOST_REASONS = 200


class UnreadColumn(dict[Cell, int]):
    """What a column holds, in two bytes a row. It maps a cell to its place in `texts`."""

    def __init__(self, heading: str) -> None:
        self.heading = heading
        self.texts: list[str | None] = ["", None]
        """None stands for every value of the rows after too many different ones."""
        self.codes = array("H")

    def extend(self, cells: Sequence[Cell]) -> None:
        self.codes.extend(map(self.__getitem__ if len(self) < _MOST_VALUES else bool, cells))

    def __missing__(self, cell: Cell) -> int:
        text = as_text(trimmed(cell))[:200]
        self[cell] = len(self.texts) if text else 0
        self.texts += [text] * bool(text)
        return self[cell]


def column_letters(place: int) -> str:
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def in_sheet(sheet: str | None) -> str:
    return say(" in sheet {sheet}", sheet=shown(sheet)) if sheet else ""


class PassedOver:
    def __init__(self) -> None:
        self._things: list[str] = []
        self._rows: dict[tuple[str | None, str], list[list[int]]] = {}

    def add(self, sentence: str) -> None:
        self._things.append(sentence)

    def add_row(self, sheet: str | None, number: int, reason: str) -> None:
        """Rows of one reason must come in order."""
        if (sheet, reason) not in self._rows and len(self._rows) >= _MOST_REASONS:
            reason = say("other titles and notes")
        runs = self._rows.setdefault((sheet, reason), [])
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])

    def sentences(self) -> list[str]:
        return [*self._things, *self._about_rows()]

    def _about_rows(self) -> Iterator[str]:
        for (sheet, reason), runs in self._rows.items():
            count = sum(last - first + 1 for first, last in runs)
            named = [str(first) if first == last else f"{first}-{last}" for first, last in runs[:_MOST_RUNS]]
            numbers = ", ".join(named)
            if runs[_MOST_RUNS:]:
                numbers = say("{numbers} and on", numbers=numbers)
            rows = (
                say("Row {numbers}", numbers=numbers)
                if count == 1
                else say("{count} rows ({numbers})", count=Count(count), numbers=numbers)
            )
            yield say("{rows}{sheet}: {reason}", rows=rows, sheet=in_sheet(sheet), reason=say(reason))
