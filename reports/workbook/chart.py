"""A column for each day."""

from typing import Any

from reports.workbook.sheets import INK, Book

CHART_ROWS = 15
_DAYS = {"en": "d mmm", "nb": "dd\\.mm\\."}


def chart_by_day(book: Book, title: str, series: dict[str, Any]) -> Any:
    chart = book.workbook.add_chart({"type": "column"})
    chart.add_series(series | {"fill": {"color": INK}, "gap": 40})
    chart.set_title({"name": title, "name_font": {"size": 12, "color": INK}})
    chart.set_x_axis({"date_axis": True, "num_format": _DAYS[book.language.code], "label_position": "low"})
    grid = {"visible": True, "line": {"color": "#E3E7EC"}}
    chart.set_y_axis({"num_format": "#,##0", "major_gridlines": grid, "line": {"none": True}})
    chart.set_legend({"none": True})
    chart.set_chartarea({"border": {"none": True}})
    chart.set_size({"width": 1030, "height": 20 * CHART_ROWS})
    return chart
