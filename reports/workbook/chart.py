"""A column for each day."""

from typing import Any

from rvgsrust_xlsxwriter import Chart, ChartFont, ChartFormat, ChartSeries

from reports.workbook.sheets import INK

CHART_ROWS = 15
_DAYS = {"en": "d mmm", "nb": "dd\\.mm\\."}


def chart_by_day(title: str, name: str, days: str, values: str, language: str) -> Any:
    """`days` and `values` are ranges of cells."""
    ink, bare, font, series = ChartFormat(), ChartFormat(), ChartFont(), ChartSeries()
    ink.set_fill_color(INK)
    bare.set_no_line()
    font.set_size(12)
    font.set_color(INK)

    series.set_name(name)
    series.set_categories(days)
    series.set_values(values)
    series.set_format(ink)
    series.set_gap(40)

    chart: Any = Chart("column")  # the library's stubs leave the axes out
    chart.push_series(series)
    chart.set_title_name(title)
    chart.set_title_font(font)
    chart.set_alt_text(title)
    chart.set_x_axis_date_axis(True)
    chart.set_x_axis_num_format(_DAYS[language])
    chart.set_x_axis_label_position("low")
    chart.set_y_axis_num_format("#,##0")
    chart.set_y_axis_format(bare)
    chart.set_legend_hidden()
    chart.set_chart_area_format(bare)
    chart.set_width(1030)
    chart.set_height(20 * CHART_ROWS)
    return chart
