"""What the workbook asks of a library. Text is never taken for a formula, a link or a number."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Protocol

Value = str | float | None
A4 = 9
CHART_PIXELS = 1030, 300


class CellStyle(NamedTuple):
    number_format: str = "General"
    side: Literal["left", "right"] | None = None
    """Set off from that edge by one indent."""
    size: int = 11
    color: str | None = None
    fill: str | None = None
    """With it, the text is centred in the height of its row."""
    line_below: str | None = None
    bold: bool = False
    italic: bool = False


class Cells(NamedTuple):
    """Part of a column of a sheet that is `charted`."""

    sheet: str
    column: int
    first_row: int
    values: Sequence[Value]

    @property
    def last_row(self) -> int:
        return self.first_row + len(self.values) - 1


class ChartByDay(NamedTuple):
    title: str
    name: str
    days: Cells
    amounts: Cells
    day_format: str
    amount_format: str
    color: str


class Sheet(Protocol):
    """Written from the top down."""

    def set_up_page(self, footer: str, is_table: bool) -> None:
        """A table's headings stay in view, and Excel does not flag its numbers that are text."""

    def set_column(self, column: int, width: float, look: CellStyle | None = None) -> None: ...

    def set_height(self, row: int, pixels: int) -> None: ...

    def write(self, row: int, column: int, value: Value, look: CellStyle) -> None: ...

    def write_rows(self, first_row: int, rows: Iterable[Sequence[Value]]) -> None:
        """The cells take their column's look."""

    def add_filters(self, last_row: int, last_column: int) -> None: ...

    def add_chart(self, row: int, chart: ChartByDay) -> None: ...


class File(Protocol):
    def set_title(self, title: str) -> None: ...

    def add_sheet(self, title: str, charted: bool) -> Sheet:
        """A `charted` one must be small, and hold no text of a user's."""
