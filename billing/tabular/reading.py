"""A file to a table, or to a refusal that says where and why."""

import io
from collections.abc import Iterator
from datetime import tzinfo
from itertools import chain, islice
from typing import IO

from billing.tabular import errors, workbooks
from billing.tabular.batches import Batch, row_batches
from billing.tabular.columns import Hints, Layout
from billing.tabular.errors import UnknownColumns, UnreadableFile
from billing.tabular.headings import SEARCHED_ROWS, Header, check_hints, find_header
from billing.tabular.sheet_reader import SheetReader
from billing.tabular.table import Table
from billing.tabular.text_files import TextFile

Sheet = tuple[str | None, Header, Iterator[Batch]]


def read_table(
    file: IO[bytes],
    layout: Layout,
    zone: tzinfo,
    hints: Hints | None = None,
    *,
    region: str = "NO",
    check_totals: bool = True,
) -> Table:
    """Reads and checks the whole of a seekable file, so that nothing is acted on before it is all good.

    `region` is the country of phone numbers without a country code. A caller that knows of more ways to
    add up the rows turns `check_totals` off, and calls `Table.check_totals` itself.
    """
    hints = hints or Hints()
    check_hints(layout, hints)
    table = Table({column.name: [] for column in layout.columns})
    unrecognised = []
    for name, header, batches in _sheets(file, layout, hints):
        if header.missing:
            unrecognised.append(header)
        else:
            SheetReader(table, name, header, layout, zone, region).read(batches, hints)
    if not table.parts:
        closest = max(unrecognised, key=lambda header: header.likelihood, default=None)
        if closest is None or not closest.headings:
            raise UnreadableFile("is empty")
        raise UnknownColumns(closest.missing, [heading for heading in closest.headings if heading])
    if check_totals:
        for column in layout.columns:
            table.check_totals(column.name)
    return table


def _sheets(file: IO[bytes], layout: Layout, hints: Hints) -> Iterator[Sheet]:
    if file.seek(0, io.SEEK_END) > errors.MAX_BYTES:
        raise errors.too_large()
    file.seek(0)
    if workbooks.is_workbook(file.read(4)):
        for name, rows in workbooks.sheets(file):
            first_rows = list(islice(rows, SEARCHED_ROWS))
            header = find_header(first_rows, layout, hints)
            yield name, header, row_batches(chain(first_rows[header.row :], rows))
    else:
        # The right delimiter is the one that brings out the headings.
        text = TextFile(file)
        headers = {mark: find_header(text.first_rows(mark), layout, hints) for mark in text.delimiters}
        delimiter = max(headers, key=lambda mark: headers[mark].likelihood)
        yield None, headers[delimiter], text.batches(delimiter, headers[delimiter].row)
