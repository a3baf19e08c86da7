"""A file to a table, or to a refusal that says where and why."""

import io
from collections.abc import Callable, Iterator
from datetime import tzinfo
from itertools import chain, islice
from typing import IO

from billing.sentences import say
from billing.tabular import errors, workbooks
from billing.tabular.batches import CellBatch, row_batches
from billing.tabular.columns import Hints, Kind, Layout
from billing.tabular.errors import UnknownColumns, UnreadableFile, shown
from billing.tabular.headings import SEARCHED_ROWS, Header, check_hints, find_header
from billing.tabular.sheet_reader import SheetReader
from billing.tabular.table import Part, Table
from billing.tabular.text_files import TextFile

Read = Callable[[Part, Header, Iterator[CellBatch]], None]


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
    if file.seek(0, io.SEEK_END) > errors.MAX_BYTES:
        raise errors.too_large()
    table = Table({column.name: [] for column in layout.columns})

    def read(part: Part, header: Header, batches: Iterator[CellBatch]) -> None:
        SheetReader(table, part, header, layout, hints, zone, region).read(batches)

    file.seek(0)
    (_read_workbook if workbooks.is_workbook(file.read(4)) else _read_text)(file, table, layout, hints, read)
    if check_totals:
        for column in layout.columns:
            table.check_totals(column.name)
    return table


def _read_workbook(file: IO[bytes], table: Table, layout: Layout, hints: Hints, read: Read) -> None:
    unrecognised = []
    for sheet in workbooks.sheets(file):
        name = shown(sheet.name)
        if sheet.rows is None or hints.ignores(sheet.name):
            table.passed_over.add(
                say(
                    "Sheet {name}, {why}",
                    name=name,
                    why=say("which is hidden") if sheet.rows is None else say("as asked"),
                )
            )
            continue
        if sheet.strays:
            table.passed_over.add(
                say(
                    "Cells far from the table in sheet {name}: {cells}",
                    name=name,
                    cells=", ".join(sheet.strays[:100]),
                )
            )
        first_rows = list(islice(sheet.rows, SEARCHED_ROWS))
        header = find_header(first_rows, layout, hints)
        if header.missing:
            unrecognised.append(header)
            table.passed_over.add(
                say(
                    "Sheet {name}, which has no heading for {missing}",
                    name=name,
                    missing=", ".join(header.missing),
                )
            )
            table.unread_sheets.append((sheet.name, len(header.places) > 1 and len(first_rows) > header.row))
        else:
            part = Part(sheet.name, len(table), {}, hidden=sheet.hidden_rows)
            read(part, header, row_batches(chain(first_rows[header.row :], sheet.rows)))
    if not table.parts:
        raise _unrecognised(max(unrecognised, key=lambda header: header.likelihood, default=None))


def _read_text(file: IO[bytes], table: Table, layout: Layout, hints: Hints, read: Read) -> None:
    # The right delimiter is the one that brings out the headings.
    text = TextFile(file, hints.encoding)
    headers = {mark: find_header(list(text.first_rows(mark)), layout, hints) for mark in text.delimiters}
    delimiter = max(headers, key=lambda mark: headers[mark].likelihood)
    header = headers[delimiter]
    if header.missing:
        text.require_legible(header.headings)
        raise _unrecognised(header)
    if text.lines > errors.MAX_ROWS:
        _count_rows(text.batches(delimiter, header.row))
    read(Part(None, 0, {}), header, text.batches(delimiter, header.row))
    texts = (table.columns[column.name] for column in layout.columns if column.kind is Kind.TEXT)
    text.require_legible(value for values in texts for value in dict.fromkeys(values) if value)


def _count_rows(batches: Iterator[CellBatch]) -> None:
    """Counting takes seconds, where checking that many phone numbers would take a minute."""
    count = 0
    for batch in batches:
        count += sum(len(row) - row.count("") > 2 for row in batch.rows())
        if count > errors.MAX_ROWS:
            raise errors.too_many_rows()


def _unrecognised(closest: Header | None) -> UnreadableFile:
    if closest is None or not closest.headings:
        return UnreadableFile("is empty")
    return UnknownColumns(closest.missing, [heading for heading in closest.headings if heading])
