import resource
import zipfile
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from reports.rows import ReportTable
from reports.workbook.sheets import writing_book

pytestmark = pytest.mark.usefixtures("workbook_library")


def written(path, header, rows, language="en"):
    with writing_book(path, language) as book:
        book.add_table("Transactions", ReportTable(header, rows))
    return openpyxl.load_workbook(path).worksheets[0]


@pytest.mark.parametrize(("language", "day"), [("en", "yyyy-mm-dd"), ("nb", "dd\\.mm\\.yyyy")])
def test_every_cell_has_its_columns_format(tmp_path, language, day):
    summer = datetime(2027, 7, 1, 23, 59, 58, tzinfo=ZoneInfo("Europe/Oslo"))
    rows = [[date(2027, 7, 1), summer, Decimal("-0.10"), 0, "007"], [None, None, None, None, ""]] * 600
    sheet = written(tmp_path / "a.xlsx", ["day", "created_at", "net", "count", "reference"], rows, language)
    values = (datetime.fromisoformat("2027-07-01"), summer.replace(tzinfo=None), -0.1, 0, "007")
    assert list(sheet.values)[1::2] == [values] * 600
    assert set(list(sheet.values)[2::2]) == {(None,) * 5}
    assert [cell.number_format for cell in sheet[1200]] == [day, f"{day} hh:mm:ss", "#,##0.00", "#,##0", "@"]
    assert sheet.auto_filter.ref == "A1:E1201"


def test_text_that_excel_cannot_hold_is_cut_at_its_limit(tmp_path):
    sheet = written(tmp_path / "a.xlsx", ["note"], [["x" * 40_000], [None], ["🫐" * 20_000], ["short"]])
    assert [cell.value for cell in sheet["A"][1:]] == ["x" * 32_767, None, "🫐" * 16_383, "short"]


def test_the_file_needs_no_zip64_which_libreoffice_7_cannot_open(tmp_path):
    written(tmp_path / "a.xlsx", ["note"], [["short"]])
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        assert max(member.extract_version for member in archive.infolist()) < zipfile.ZIP64_VERSION


def test_a_full_disk_is_an_ordinary_error(tmp_path):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def rows():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, usual[1]))
        yield from [["x" * 1000]] * 3000

    try:
        with pytest.raises(OSError, match="File too large"):
            written(tmp_path / "a.xlsx", ["note"], rows())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
