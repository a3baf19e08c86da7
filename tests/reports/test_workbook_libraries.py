import io

import openpyxl
import pytest

from reports.workbook import sheets
from tests.support.books import VAT, adjust, fetch, reverse
from tests.support.populated import populate
from tests.support.statements import imported, line

pytestmark = [
    pytest.mark.only_on("sqlite"),
    pytest.mark.skipif(not sheets.has_fast_library(), reason="needs the extra fast-workbook"),
]


def seen_in_cell(cell):
    font, side = cell.font, cell.alignment
    color = font.color.rgb if font.color and font.color.type == "rgb" else None
    look = (font.b, font.i, font.sz, color, cell.fill.fgColor.rgb, cell.border.bottom.style)
    return cell.value, cell.data_type, cell.number_format, side.horizontal, side.indent, *look


def seen_in_chart(chart):
    (series,) = chart.series
    parts = [(part.numRef.f, [p.v for p in part.numRef.numCache.pt]) for part in (series.cat, series.val)]
    return chart.anchor._from.row, [(cells, list(map(float, values))) for cells, values in parts]


def seen_in_sheet(sheet):
    return {
        "cells": [list(map(seen_in_cell, row)) for row in sheet],
        "charts": list(map(seen_in_chart, sheet._charts)),
        "widths": {
            at: round(alike.width)
            for alike in sheet.column_dimensions.values()
            for at in range(alike.min, alike.max + 1)
        },
        "screen": (sheet.freeze_panes, sheet.auto_filter.ref, sheet.sheet_view.showGridLines),
        "paper": (sheet.page_setup.orientation, sheet.print_title_rows, sheet.oddFooter.left.text),
    }


@pytest.mark.parametrize("language", ["en", "nb"])
def test_both_libraries_write_the_same_workbook(start, monkeypatch, language):
    site = start(VAT)
    populate(site)
    reverse(site, site.billed(description=" _x0041_ <r>&amp;</r> "))
    adjust(site, "fee_difference", 100)
    imported(site, line(id="stray"))

    def written():
        content = fetch(site.finance, "settlement", format="xlsx", language=language).content
        return {sheet.title: seen_in_sheet(sheet) for sheet in openpyxl.load_workbook(io.BytesIO(content))}

    fast = written()
    monkeypatch.setattr(sheets, "has_fast_library", lambda: False)
    assert written() == fast
    assert next(iter(fast.values()))["charts"]
