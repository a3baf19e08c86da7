from datetime import datetime

import pytest

from tests.support.books import PAYOUT, reverse, sheet_rows, unknown, with_fees, workbook
from tests.support.site import DAY

pytestmark = pytest.mark.usefixtures("workbook_library")

SHEETS = [
    *("Summary", "By day", "By category", "Transactions", "Reversals", "Payouts", "Late entries"),
    *("Open cases", "Statement differences", "Timing", "Revenue"),
]


def test_the_workbook_has_real_numbers_and_local_times(start):
    site = start(with_fees({"percent": 10}))
    site.billed(amount=123_450)
    reverse(site, site.billed(amount=1000))
    site.finance.post("/v1/payouts", **PAYOUT)
    unknown(site)
    site.pass_time(5 * DAY)
    book = workbook(site.finance)

    assert book.sheetnames == SHEETS
    assert {sheet.freeze_panes for sheet in book.worksheets[1:]} == {"A2"}
    (chart,) = book["Summary"]._charts
    assert [point.v for point in chart.series[0].val.numRef.numCache.pt] == [1110.05]
    summary = list(book["Summary"].values)
    assert ("acme / strex", "NOK", 0, 1244.5, 10, 124.45, 30, 1080.05) in summary
    assert ("Payments unknown", "NOK", 1, 49, None, None, None, None) in summary
    assert list(book["By day"].values)[1] == (
        datetime.fromisoformat("2027-01-11"),
        "NOK",
        1244.5,
        10,
        124.45,
        1110.05,
        2,
        1,
    )
    first = sheet_rows(book["Transactions"])[0]
    assert (first["Gross"], first["Created at"].isoformat()) == (1234.5, "2027-01-11T10:00:00")
    assert book["Transactions"]["F2"].number_format == "#,##0.00"
    assert [(row["Amount"], row["Reason"]) for row in sheet_rows(book["Reversals"])] == [(10, "requested")]
    assert [(row["Amount"], row["Reference"]) for row in sheet_rows(book["Payouts"])] == [(30, "KID 001")]
    assert [(row["Kind"], row["Age in days"]) for row in sheet_rows(book["Open cases"])] == [
        ("billing_unknown", 5)
    ]


@pytest.mark.only_on("sqlite")
def test_numbers_that_are_names_stay_text(site):
    site.billed(msisdn="+4790000001", product_category=1, reference="12345678901234567890")
    (row,) = sheet_rows(workbook(site.finance)["Transactions"])
    assert [row[name] for name in ("Phone number", "Service code", "Reference")] == [
        "+4790000001",
        "03001",
        "12345678901234567890",
    ]


@pytest.mark.only_on("sqlite")
def test_users_text_never_becomes_a_formula_a_link_or_markup(site):
    texts = ["=1+1", "{=A1}", "https://shop.example/x", "<r><t>a</t></r>", "@A1 & <b>", " Blåbær 🫐"]
    for text in texts:
        site.billed(description=text)
    site.finance.post("/v1/payouts", **PAYOUT | {"reference": "=A1"})
    book = workbook(site.finance)
    assert [row["Description"] for row in sheet_rows(book["Transactions"])] == texts
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("payments", "rows_a_sheet"), [(4, [2, 2]), (5, [2, 2, 1])])
def test_rows_past_the_limit_continue_on_further_sheets(site, monkeypatch, payments, rows_a_sheet):
    monkeypatch.setattr("reports.workbook.sheets.MAX_ROWS", 3)
    ids = [site.billed()["id"] for _ in range(payments)]
    sheets = [sheet_rows(sheet) for sheet in workbook(site.finance) if sheet.title.startswith("Transactions")]
    assert list(map(len, sheets)) == rows_a_sheet
    assert [row["Payment id"] for rows in sheets for row in rows] == ids


def test_a_month_with_nothing_in_it_has_every_sheet(site):
    assert workbook(site.finance).sheetnames == SHEETS


@pytest.mark.only_on("sqlite")
def test_a_column_is_as_wide_as_its_text(site):
    description = "Parkering sone 3012, Storgata øvre del, hele dagen"
    site.billed(description=description)
    sheet = workbook(site.finance)["Transactions"]
    assert sheet["D2"].value == description
    assert sheet.column_dimensions["D"].width > len(description) > sheet.column_dimensions["C"].width
