import io
import zipfile

import openpyxl
import pytest

from billing.settings.books import ExportSettings
from reports.translation.catalogue import catalogue_of
from service.scheduled_exports import write_due_exports
from tests.support.books import JANUARY, VAT, adjust, fetch, reverse, sheet_rows, workbook
from tests.support.populated import populate
from tests.support.statements import imported, line

pytestmark = pytest.mark.only_on("sqlite")


def figures(book):
    return [[cell for row in sheet.values for cell in row if not isinstance(cell, str)] for sheet in book]


def test_the_norwegian_workbook_has_the_same_figures_under_its_own_words(start):
    site = start(VAT)
    populate(site)
    reverse(site, site.billed(description="Payments"))
    adjust(site, "fee_difference", 100)
    imported(site, line(id="stray"))
    content = fetch(site.finance, "settlement", format="xlsx", language="nb").content
    book, english = openpyxl.load_workbook(io.BytesIO(content)), workbook(site.finance)

    assert figures(book) == figures(english)
    assert book["Sammendrag"]["A1"].value == "Oppgjør 01.01.2027 til 31.01.2027"
    assert set(book.sheetnames) & set(english.sheetnames) == set()
    headings = {cell.value for sheet in book for row in sheet for cell in row if cell.fill.fill_type}
    assert headings - set(catalogue_of("nb").texts.values()) == set()
    (reversal,) = sheet_rows(book["Tilbakeføringer"])
    assert (reversal["Beskrivelse"], reversal["Begrunnelse"]) == ("Payments", "På forespørsel")
    assert book["Tilbakeføringer"]["A2"].number_format == r"dd\.mm\.yyyy"
    assert "Ingen betaling har denne ID-en." in [
        row["Detaljer"] for row in sheet_rows(book["Avvik mot avregning"])
    ]
    assert b"'Per dag'!" in zipfile.ZipFile(io.BytesIO(content)).read("xl/charts/chart1.xml")


def test_the_command_and_the_scheduler_take_the_language_for_the_workbook_alone(site, tmp_path):
    days, file = ("--from", JANUARY["from"], "--to", JANUARY["to"]), tmp_path / "januar.xlsx"
    site.command("report", "settlement", *days, "--language", "nb", "--output", file)
    write_due_exports(site.runtime, ExportSettings(folder=tmp_path, formats=["xlsx", "csv"], language="nb"))
    for path in (file, *tmp_path.glob("daily/*.xlsx")):
        assert openpyxl.load_workbook(path).sheetnames[0] == "Sammendrag"
    assert next(tmp_path.glob("daily/settlement*.csv")).read_text("utf-8").startswith("day,")

    refused = fetch(site.finance, "settlement", format="csv", language="nb")
    assert (refused.status_code, "goes only with the workbook" in refused.text) == (422, True)
