"""rust_xlsxwriter, from the extra `fast-workbook`."""

import errno
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from rvgsrust_xlsxwriter import Chart, ChartFont, ChartFormat, ChartSeries, Format, Workbook, Worksheet

from reports.workbook.libraries.protocol import (
    A4,
    CHART_PIXELS,
    Cells,
    CellStyle,
    ChartByDay,
    File,
    Sheet,
    Value,
)


@contextmanager
def writing(path: Path) -> Iterator[File]:
    """Without ZIP64, which LibreOffice 7 cannot open. A full sheet stays under its 4 GB."""
    workbook = Workbook(str(path))
    workbook.set_tempdir(str(path.parent))
    try:
        yield _File(workbook)
        workbook.close()
    except BaseException as error:
        # A full disk makes the library panic, and a panic is not an Exception that callers would catch.
        if type(error).__name__ == "PanicException":
            raise OSError(errno.EIO, str(error), str(path)) from error
        raise


class _File:
    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook

    def set_title(self, title: str) -> None:
        self._workbook.set_properties(title=title)

    def add_sheet(self, title: str, charted: bool) -> Sheet:
        # A chart copies its figures from a sheet in memory, where the library takes `<r>…</r>` for markup.
        return _Sheet(self._workbook, self._workbook.add_worksheet(title, constant_memory=not charted))


class _Sheet:
    def __init__(self, workbook: Workbook, sheet: Worksheet) -> None:
        self._workbook, self._sheet = workbook, sheet

    def set_up_page(self, footer: str, is_table: bool) -> None:
        self._sheet.set_paper_size(A4)
        self._sheet.set_print_fit_to_pages(1, 0)
        self._sheet.set_margins(left=0.4, right=0.4, top=0.5, bottom=0.75, header=0.3, footer=0.3)
        self._sheet.set_footer(footer)
        if is_table:
            self._sheet.set_landscape()
            self._sheet.freeze_panes(1, 0)
            self._sheet.set_repeat_rows(0, 0)
            self._sheet.ignore_error_range(0, 0, 1_048_575, 16_383, "number_stored_as_text")
        else:
            self._sheet.set_screen_gridlines(False)

    def set_column(self, column: int, width: float, look: CellStyle | None = None) -> None:
        self._sheet.set_column_width(column, width)
        if look:
            self._sheet.set_column_format(column, self._format(look))

    def set_height(self, row: int, pixels: int) -> None:
        # Given a height in points, the library reads the whole sheet into memory when it closes.
        self._sheet.set_row_height_pixels(row, pixels)

    def write(self, row: int, column: int, value: Value, look: CellStyle) -> None:
        self._sheet.write(row, column, value, self._format(look))

    def write_rows(self, first_row: int, rows: Iterable[Sequence[Value]]) -> None:
        self._sheet.write_rows(first_row, 0, list(map(list, rows)))

    def add_filters(self, last_row: int, last_column: int) -> None:
        self._sheet.autofilter(0, 0, last_row, last_column)

    def add_chart(self, row: int, chart: ChartByDay) -> None:
        ink, bare, font, series = ChartFormat(), ChartFormat(), ChartFont(), ChartSeries()
        ink.set_fill_color(chart.color)
        bare.set_no_line()
        font.set_size(12)
        font.set_color(chart.color)

        series.set_name(chart.name)
        series.set_categories(_range(chart.days))
        series.set_values(_range(chart.amounts))
        series.set_format(ink)
        series.set_gap(40)

        drawn: Any = Chart("column")  # the library's stubs leave the axes out
        drawn.push_series(series)
        drawn.set_title_name(chart.title)
        drawn.set_title_font(font)
        drawn.set_alt_text(chart.title)
        drawn.set_x_axis_date_axis(True)
        drawn.set_x_axis_num_format(chart.day_format)
        drawn.set_x_axis_label_position("low")
        drawn.set_y_axis_num_format(chart.amount_format)
        drawn.set_y_axis_format(bare)
        drawn.set_legend_hidden()
        drawn.set_chart_area_format(bare)
        drawn.set_width(CHART_PIXELS[0])
        drawn.set_height(CHART_PIXELS[1])
        self._sheet.insert_chart(row, 0, drawn)

    def _format(self, look: CellStyle) -> Format:
        style = self._workbook.add_format().set_num_format(look.number_format).set_font_size(look.size)
        if look.side:
            style.set_align(look.side).set_indent(1)
        if look.color:
            style.set_font_color(look.color)
        if look.fill:
            style.set_background_color(look.fill).set_vertical_align("vcenter")
        if look.line_below:
            style.set_bottom_border("thin").set_border_bottom_color(look.line_below)
        if look.bold:
            style.set_bold()
        if look.italic:
            style.set_italic()
        return style


def _range(part: Cells) -> str:
    letter = ascii_uppercase[part.column]
    return f"'{part.sheet}'!${letter}${part.first_row + 1}:${letter}${part.last_row + 1}"
