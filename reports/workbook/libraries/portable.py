"""XlsxWriter, which is pure Python."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xlsxwriter

from reports.workbook.libraries.protocol import A4, CHART_PIXELS, CellStyle, ChartByDay, File, Sheet, Value


@contextmanager
def writing(path: Path) -> Iterator[File]:
    options = {"constant_memory": True, "use_zip64": True, "tmpdir": path.parent}
    workbook = xlsxwriter.Workbook(path, options)
    try:
        yield _File(workbook)
        workbook.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None
    finally:
        for sheet in workbook.worksheets():
            sheet.row_data_fh.close()


class _File:
    def __init__(self, workbook: xlsxwriter.Workbook) -> None:
        self._workbook = workbook

    def set_title(self, title: str) -> None:
        self._workbook.set_properties({"title": title})

    def add_sheet(self, title: str, charted: bool) -> Sheet:
        return _Sheet(self._workbook, self._workbook.add_worksheet(title))


class _Sheet:
    def __init__(self, workbook: xlsxwriter.Workbook, sheet: Any) -> None:
        self._workbook, self._sheet = workbook, sheet

    def set_up_page(self, footer: str, is_table: bool) -> None:
        self._sheet.set_paper(A4)
        self._sheet.fit_to_pages(1, 0)
        self._sheet.set_margins(left=0.4, right=0.4, top=0.5)
        self._sheet.set_footer(footer)
        if is_table:
            self._sheet.set_landscape()
            self._sheet.freeze_panes(1, 0)
            self._sheet.repeat_rows(0)
            self._sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        else:
            self._sheet.hide_gridlines(2)

    def set_column(self, column: int, width: float, look: CellStyle | None = None) -> None:
        self._sheet.set_column(column, column, width, look and self._format(look))

    def set_height(self, row: int, pixels: int) -> None:
        self._sheet.set_row_pixels(row, pixels)

    def write(self, row: int, column: int, value: Value, look: CellStyle) -> None:
        write = self._sheet.write_string if isinstance(value, str) else self._sheet.write
        write(row, column, value, self._format(look))

    def write_rows(self, first_row: int, rows: Iterable[Sequence[Value]]) -> None:
        text, number = self._sheet.write_string, self._sheet.write_number
        for row, values in enumerate(rows, first_row):
            for column, value in enumerate(values):
                if value is not None:
                    (text if isinstance(value, str) else number)(row, column, value)

    def add_filters(self, last_row: int, last_column: int) -> None:
        self._sheet.autofilter(0, 0, last_row, last_column)

    def add_chart(self, row: int, chart: ChartByDay) -> None:
        series: dict[str, object] = {"name": chart.name, "fill": {"color": chart.color}, "gap": 40}
        for name, part in (("categories", chart.days), ("values", chart.amounts)):
            series[name] = [part.sheet, part.first_row, part.column, part.last_row, part.column]
            # The library cannot read back a streamed sheet, and previews draw from the chart's own copy.
            series[f"{name}_data"] = part.values
        drawn = self._workbook.add_chart({"type": "column"})
        drawn.add_series(series)
        drawn.set_title({"name": chart.title, "name_font": {"size": 12, "color": chart.color}})
        drawn.set_x_axis({"date_axis": True, "num_format": chart.day_format, "label_position": "low"})
        grid = {"visible": True, "line": {"color": "#E3E7EC"}}
        drawn.set_y_axis({"num_format": chart.amount_format, "major_gridlines": grid, "line": {"none": True}})
        drawn.set_legend({"none": True})
        drawn.set_chartarea({"border": {"none": True}})
        drawn.set_size({"width": CHART_PIXELS[0], "height": CHART_PIXELS[1]})
        self._sheet.insert_chart(row, 0, drawn, {"description": chart.title})

    def _format(self, look: CellStyle) -> Any:
        given = {
            "num_format": look.number_format,
            "align": look.side,
            "indent": look.side and 1,
            "font_size": look.size,
            "font_color": look.color,
            "bg_color": look.fill,
            "valign": look.fill and "vcenter",
            "bottom": look.line_below and 1,
            "bottom_color": look.line_below,
            "bold": look.bold,
            "italic": look.italic,
        }
        return self._workbook.add_format({name: value for name, value in given.items() if value})
