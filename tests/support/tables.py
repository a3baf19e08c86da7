"""A small layout for the file reader, and workbooks to feed it."""

import io
import shlex
from zoneinfo import ZoneInfo

import click
import xlsxwriter

from billing.tabular.columns import Column, Hints, Kind, Layout
from billing.tabular.reading import read_table
from service.cli.statements import hint_options

LAYOUT = Layout(
    (
        Column("id", Kind.ID),
        Column("amount", Kind.AMOUNT, ("brutto", "beløp"), required=True),
        Column("day", Kind.DAY, ("dato", "päivämäärä"), required=True),
        Column("text", Kind.TEXT),
        Column("phone", Kind.PHONE),
        Column("code", Kind.ID, digits=5),
    )
)


def read(content, **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(content), LAYOUT, ZoneInfo("Europe/Oslo"), Hints(**hints))


def column(name, *cells, **hints):
    """What one column's cells are read as."""
    rows = [{"id": "a", "amount": "1", "day": "2027-01-11"} | {name: cell} for cell in cells]
    return read("\n".join(map(";".join, [rows[0], *(row.values() for row in rows)])), **hints).columns[name]


def workbook(**sheets):
    """A sheet whose name starts with an underscore is hidden."""
    file = io.BytesIO()
    options = {"in_memory": True, "default_date_format": "dd.mm.yyyy", "strings_to_formulas": False}
    with xlsxwriter.Workbook(file, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if name.startswith("_"):
                sheet.hide()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return file.getvalue()


def with_columns(text, *columns):
    """Each column is its heading and its cells, with semicolons between."""
    rows = zip(text.splitlines(), *(column.split(";") for column in columns), strict=True)
    return "".join(";".join(row) + "\n" for row in rows)


def hints_from(options):
    """As they are typed after a command."""
    found = []
    command = click.command()(hint_options(lambda hints: found.append(hints)))
    command.main(shlex.split(options), standalone_mode=False)
    return found[0]
