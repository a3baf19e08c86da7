import io
from datetime import date

import openpyxl
import pytest
from playwright.sync_api import expect

from billing.keys.tables import Role
from sandbox.statements import statement_csv
from sandbox.subscribers import Fate
from tests.service.console.desk import console_routes
from tests.support.bank import camt, entry
from tests.support.books import go_to, sheet_rows
from tests.support.members import HEADINGS, import_id, put_plan, row
from tests.support.site import NUMBER, number_with
from tests.support.statements import TODAY, imported, line, statement

MARKUP = "\"'><td><img src=x><b>{{7*7}}"


def sign_in(page, site, key, lands_on="Overview"):
    page.goto(site.url)
    page.get_by_label("Your key").fill(key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(lands_on)


def test_an_accountant_settles_and_closes_a_month(site, page, tmp_path):
    kept = site.billed()
    undelivered = site.billed(text="Takk", msisdn=number_with(Fate.BILLED_NOT_DELIVERED), amount=2000)
    file = tmp_path / "januar.csv"
    file.write_bytes(statement_csv(site.world, "target365", date(2027, 1, 1), date(2027, 1, 31)))
    go_to(site, 2027, 2, 1, 9)
    fetched, complaints = [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    sign_in(page, site, site.finance.key)

    page.get_by_role("link", name="Statements").click()
    page.get_by_label("Account").select_option("strex")
    page.get_by_label("File").set_input_files(file)
    page.get_by_role("button", name="Preview").click()
    page.get_by_text("Change how the columns are read").click()
    page.get_by_role("combobox", name="Currency").select_option(label="Leave it out")
    page.get_by_role("button", name="Preview again").click()
    page.get_by_role("button", name="Import the statement").click()
    expect(page.get_by_role("status")).to_have_text("The statement is imported.")
    (stored,) = site.finance.all("/v1/statements")
    assert (stored["summary"]["matched"], "currency" in stored["columns"]) == (2, False)

    page.get_by_role("link", name="Reversals").click()
    page.get_by_role("checkbox").press("Space")
    page.get_by_label("Reason").fill("Never delivered")
    page.get_by_role("button", name="Approve selected").click()
    expect(page.get_by_role("status")).to_have_text("Approved 1 reversal.")
    site.pass_time(1, 3, 15)
    assert site.moved(undelivered) == [2000, -2000]

    page.get_by_role("link", name="Months").click()
    page.get_by_role("link", name="January 2027").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the workbook").click()
    download.value.save_as(tmp_path / download.value.suggested_filename)
    rows = sheet_rows(openpyxl.load_workbook(tmp_path / "settlement-2027-01.xlsx")["Transactions"])
    assert [kept["id"] in row.values() for row in rows] == [True, False]

    page.get_by_label("Reason").fill("Agrees with the statement")
    page.get_by_label("I understand").check()
    page.get_by_role("button", name="Close January 2027").click()
    expect(page.get_by_role("status")).to_have_text("January 2027 is closed.")
    assert site.finance.get("/v1/periods/2027-01")["note"] == "Agrees with the statement"

    assert complaints == []
    assert [url for url in fetched if not url.startswith(site.url) or site.finance.key in url] == []


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("language", ["en", "nb"])
def test_markup_is_shown_as_text_and_every_page_fits_a_phone(site, desk, page, language):
    texts = {"description": MARKUP + "w" * 60, "reference": MARKUP}
    payment = site.billed(text=MARKUP, **texts)
    finance = site.client(Role.FINANCE, name=MARKUP)
    stray = line(id=MARKUP[1:])
    payout = finance.post("/v1/payouts", gateway="strex", day=TODAY, amount=1, reference=MARKUP, note=MARKUP)
    desk.post("/sign-in", key=finance.key)
    preview = desk.upload(statement(stray | {MARKUP[1:]: "x"}), filename=MARKUP[1:])
    members = site.config_file.with_name(MARKUP)
    members.write_text(f"{HEADINGS}\n{row('+4791000009')}")
    ids = {
        "payment_id": payment["id"],
        "reversal_id": finance.post(f"/v1/payments/{payment['id']}/reversal", note=MARKUP)["id"],
        "subscription_id": site.subscribe(**texts)["id"],
        "statement_id": imported(site, stray, filename=MARKUP)["id"],
        "case_id": site.open_cases(kind="missing_locally")[0]["id"],
        "payout_id": payout["id"],
        "adjustment_id": finance.post(
            "/v1/adjustments", kind="write_off", gateway="strex", amount=1, note=MARKUP
        )["id"],
        "upload_id": preview.request.path.rpartition("/")[2],
        "month": "2027-01",
        "import_id": import_id(site.command("subscriptions", "import", members, "--merchant", "acme").stdout),
    }
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, site, finance.key)

    downloads = {"/reversals/export", "/decisions/export", "/reports/download", "/comparison/download"}
    downloads |= {"/revenue/download"}
    plain = {"/", "/sign-in", "/reversals", "/billing-runs", "/months", "/reports"}
    plain |= {"/decisions/lookups", "/subscription-base", "/bank-files", "/comparison"}
    plain |= {"/bulk-refund", "/cases/decide", "/revenue"}
    ids["hold_id"] = finance.post("/v1/holds", gateway="link", note=MARKUP + "w" * 60)["id"]
    ids["plan_id"] = put_plan(site, description=texts["description"])["id"]
    query = f"q={MARKUP}&number={NUMBER[1:]}&language={language}"
    own_queries = {"/live": f"&campaign={MARKUP}"}
    bank_file = desk.post("/bank-files", file=(io.BytesIO(camt(entry(2, reference="w" * 60))), MARKUP[1:]))
    ids["held_id"] = bank_file.request.path.rpartition("/")[2]
    for path in sorted(set(console_routes(desk.app, "GET", ids)) - downloads):
        assert page.goto(f"{site.url}{path}?{query}{own_queries.get(path, '')}").ok, path
        assert page.locator("img, b").count() == 0, path
        shown = page.locator("main").inner_text()
        if not path.startswith(("/holds", "/live")):
            banner = page.locator("main > .banner", has_text="w" * 60).inner_text()
            assert MARKUP in banner, path
            shown = shown.replace(banner, "")
        assert (MARKUP[1:] in shown) == (path not in plain), path
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
