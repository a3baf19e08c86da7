import html
import io
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from billing.keys.tables import Role
from service.console.pages import comparison
from tests.service.console.desk import Desk, text_of
from tests.support.books import go_to
from tests.support.comparison import AGREES, CHEAPER, MISSED, STOPPED, observed_month
from tests.support.members import import_id, import_members, row
from tests.support.moving import adopted, external, observing, theirs
from tests.support.site import NUMBER
from tests.support.statements import case_kinds, imported, statement

pytestmark = pytest.mark.only_on("sqlite")
TWO = theirs("old-1"), theirs("old-2", amount=4900)


def link(page, text):
    address = html.unescape(re.search(rf'href="([^"]*)"[^>]*>{re.escape(text)}</a>', page.text)[1])
    return page.request.path + address if address.startswith("?") else address


def numbers(page):
    return re.findall(r"\+47\d{8}", text_of(page))


def test_a_preview_shows_what_would_be_adopted_and_the_undo_takes_it_back(site, desk):
    adopting = link(desk.upload(statement(*TWO)), "Preview the adoption")
    preview = desk.get(adopting)
    assert "Importing adopts 2 charges (148.00 NOK)." in text_of(preview)
    assert '<input type="hidden" name="adopt" value="1">' in preview.text
    assert "Importen overtar 2 belastninger (148,00 NOK)." in desk.read(f"{adopting}&language=nb")
    assert external(site) == []

    desk.get("/", language="en")
    page = desk.post(adopting, action="import")
    assert "It adopted 2 charges (148.00 NOK)." in text_of(page)
    assert "upload the file again" not in text_of(page)
    assert ([one["status"] for one in external(site)], case_kinds(site)) == (["billed"] * 2, [])

    again = desk.read(f"{desk.upload(statement(*TWO)).request.path}?adopt=1")
    assert ("no charge left that can be adopted" in again, "Import, and adopt" in again) == (True, False)

    undo = f"{page.request.path}/undo"
    assert "The payments that it adopted are taken back: 2 charges (148.00 NOK)." in desk.read(undo)
    assert "The undo took them back." in text_of(desk.post(undo, reason="Wrong file"))
    assert [one["status"] for one in external(site)] == ["failed"] * 2


def test_a_statement_that_is_imported_already_is_adopted_by_uploading_it_again(site, desk):
    first = f"/statements/{imported(site, *TWO)['id']}"
    assert "upload the file again" in desk.read(first)
    adopting = link(desk.upload(statement(*TWO)), "Preview the adoption")
    assert "Import, and adopt 2 charges (148.00 NOK)" in desk.read(adopting)
    desk.post(adopting, action="import")
    assert (len(external(site)), case_kinds(site)) == (2, [])
    assert "upload the file again" not in desk.read(first)
    assert "adopted from this file are taken back" in desk.read(f"{first}/undo")


def test_an_undo_names_the_refund_that_stands_in_its_way(site, desk):
    undo = f"/statements/{adopted(site, *TWO)['id']}/undo"
    refunded = external(site)[0]["id"]
    site.finance.post(f"/v1/payments/{refunded}/reversal", note="Asked for")
    for page in (desk.get(undo), desk.post(undo, reason="Wrong file")):
        assert page.status_code == 409
        assert f"have been refunded since, or are being: {refunded}" in text_of(page)
    assert f"eller under refusjon: {refunded}" in text_of(desk.get(undo, language="nb"))
    assert site.finance.all("/v1/statements")[0]["undone_at"] is None


def test_the_comparison_is_filtered_paged_and_downloaded(start, monkeypatch):
    monkeypatch.setattr(comparison, "PAGE_SIZE", 2)
    site = observed_month(start)
    go_to(site, 2027, 2, 20, 9)
    desk = Desk(site).sign_in()
    page = desk.get("/comparison", to="2027-01-31")
    assert "Agrees 1 Another amount 1 Not charged 1 Not due 1" in text_of(page)
    following = desk.get(link(page, "Next"))
    assert (numbers(page), numbers(following)) == ([AGREES, CHEAPER], [MISSED, STOPPED])
    assert 'rel="next"' not in following.text
    assert desk.read(link(page, CHEAPER)).startswith(CHEAPER)

    missed = desk.get(link(following, "Not charged"))
    assert numbers(missed) == [MISSED]
    assert re.findall(r"\+47\d{8}", desk.get(link(missed, "Download as CSV")).text) == [MISSED]
    desk.get("/", language="nb")
    book = openpyxl.load_workbook(io.BytesIO(desk.get(link(missed, "Download the workbook")).data))
    assert book.sheetnames == ["Sammendrag", "Sammenligning"]
    assert "Stemmer 1 Annet beløp 1 Ikke belastet 4 Skulle ikke belastes 1" in desk.read("/comparison")

    monkeypatch.setattr(comparison, "PAGE_SIZE", 3)
    assert numbers(desk.get("/comparison")) == [AGREES, AGREES, CHEAPER, CHEAPER]
    assert desk.get("/comparison", gateway="strx").status_code == 422

    rival = Desk(site).sign_in(Role.FINANCE, "rival")
    assert "There is nothing to compare" in rival.read("/comparison")
    assert "+47" not in rival.get("/comparison/download", format="csv").text


def test_the_overview_names_the_callers_accounts_while_they_are_observed(start):
    site = start(observing("2027-03-01"))
    desk = Desk(site).sign_in()
    assert re.findall(r"\S+ is observing until .*?\.", desk.read("/")) == [
        "strex is observing until 1 Mar 2027."
    ]
    assert "strex observeres frem til 1. mars 2027." in desk.read("/", language="nb")
    assert "observing" not in Desk(site).sign_in(Role.FINANCE, "rival").read("/")
    go_to(site, 2027, 2, 28, 23)
    assert "observing" not in Desk(site).sign_in().read("/")


def test_an_external_payment_says_whose_it_is_and_whether_it_is_history(start):
    site = start({"gateways": {"strex": {"books_start_on": "2027-01-01"}}})
    adopted(site, theirs("old-1", "2026-12-15"), theirs("old-2"))
    desk = Desk(site).sign_in()
    old, new = (desk.read(f"/payments/{one['id']}") for one in external(site))
    assert "Another system made this charge, of 99.00 NOK through strex." in new
    assert ("Method Charged by another system" in new, "Gateway's id old-2" in new) == (True, True)
    assert ("History It is from before" in old, "History" in new) == (True, False)

    story = desk.read("/subscriber", number=NUMBER)
    assert (story.count("History"), "acme · old-2" in story, "single purchase" in story) == (1, True, False)
    for path in ("/payments", f"/payments/{external(site)[0]['id']}", "/subscriber"):
        norwegian = desk.read(path, number=NUMBER, language="nb")
        assert ("Belastet av et annet system" in norwegian, "nother system" in norwegian) == (True, False)


def test_the_page_of_a_newer_member_file_says_what_its_undo_takes_back(site, desk):
    import_members(site)
    newer = import_id(import_members(site, row(day="2027-02-15")))
    assert "Its change to 1 subscription is taken back." in desk.read(f"/subscription-imports/{newer}")


def test_finance_adopts_and_compares_on_a_phone(start, page, tmp_path):
    site = observed_month(start)
    file = tmp_path / "late.csv"
    file.write_bytes(statement(theirs("old-3", "2027-01-16", msisdn=MISSED)))
    page.set_viewport_size({"width": 360, "height": 700})

    def press(role, name):
        page.get_by_role(role, name=name, exact=True).wait_for()
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") == 360, page.url
        page.get_by_role(role, name=name, exact=True).click()

    page.goto(site.url)
    page.get_by_label("Your key").fill(site.finance.key)
    page.keyboard.press("Enter")
    press("button", "Menu")
    press("link", "Statements")
    page.get_by_label("Account").select_option("strex")
    page.get_by_label("File").set_input_files(file)
    press("button", "Preview")
    press("link", "Preview the adoption")
    page.get_by_role("button", name="Import, and adopt 1 charge").click()
    press("link", "See the comparison")
    expect(page.locator(".totals dd")).to_have_text(["2", "1", "0", "1"])
    press("link", "Not due")
    press("link", STOPPED)
    expect(page.get_by_text("Another system made this charge. Charged, and due back.")).to_be_visible()
