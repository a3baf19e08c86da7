import html
import re
from unittest import mock

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from billing.keys.tables import Role
from tests.service.console.desk import Desk, text_of
from tests.service.console.test_browser import sign_in
from tests.support.members import OTHER, PAPER, import_id, import_members, member, on_plan, put_plan, row
from tests.support.site import NUMBER
from tests.support.statements import TODAY


def hold(desk, scope, **fields):
    """Returns the path of its page."""
    page = desk.post("/holds", scope=scope, reason="Wrong price", **fields)
    assert "The hold is in place." in text_of(page)
    return page.request.path


def said(page):
    return html.unescape(re.search(r'role="(?:status|alert)">(.*?)<', page.text)[1])


@pytest.mark.parametrize(
    ("scope", "named"),
    [
        ("everything", "Everything"),
        ("merchant:acme", "The merchant acme"),
        ("gateway:strex", "The account strex"),
        ("plan:avis", "The plan avis"),
        (f"msisdn:{NUMBER}", f"The number {NUMBER}"),
    ],
)
def test_a_hold_is_set_shown_on_every_page_and_released(site, desk, scope, named):
    put_plan(site)
    subscription = on_plan(site, next_charge_on=TODAY)
    path = hold(desk, scope)
    site.bill_on(TODAY)
    assert site.world.books == []
    for page in ("/", "/months", "/payments/absent"):
        banner = f"On hold: {named} . Requested: Wrong price · 1 charge waits, for 99.00 NOK."
        assert banner in text_of(desk.get(page))
    assert "would charge now Charges 1 Amount 99.00 NOK" in desk.read(path)

    assert said(desk.post(path)) == "Reason: is required."
    assert f"{desk.actor} Released the hold Checked" in text_of(desk.post(path, reason="Checked"))
    site.bill_on(TODAY, 11)
    assert [payment["status"] for payment in site.payments_of(subscription)] == ["billed"]
    assert "On hold" not in desk.read("/")
    assert named in desk.read("/holds", status="released")
    assert f'href="{path}"' in desk.get("/decisions").text


@pytest.mark.parametrize("scope", ["", "plan:", "everything:x", "note:x", "merchant:acne", "msisdn:12"])
def test_a_scope_that_is_not_understood_holds_nothing(site, desk, scope):
    assert desk.post("/holds", scope=scope, reason="Why").status_code == 422
    assert site.finance.all("/v1/holds") == []


def test_a_release_does_not_count_what_another_hold_covers(site, desk):
    site.subscribe(), site.subscribe(msisdn=OTHER)
    hold(desk, f"msisdn:{OTHER}")
    page = desk.read(hold(desk, "everything"))
    assert "2 charges wait, for 98.00 NOK" in page and "Charges 1 Amount 49.00 NOK" in page


def test_a_count_that_fails_closes_no_page_and_stops_no_release(desk):
    path = hold(desk, "everything")
    with mock.patch("billing.subscriptions.holds._queued_under", side_effect=ValueError("damaged")):
        assert all("cannot be counted" in desk.read(page) for page in ("/", "/holds", path))
        assert "Release the hold" in desk.read(path)
        assert said(desk.post(path, reason="Checked")) == "The hold is released."


def test_support_holds_only_a_number_and_sees_it_only_on_looking_it_up(site, desk):
    support, of_all = Desk(site).sign_in(Role.SUPPORT), hold(desk, "everything")
    assert support.post("/holds", scope="merchant:acme", reason="Why").status_code == 403
    assert "You cannot release it" in support.read(of_all)
    assert support.post(of_all, reason="Why").status_code == 403

    assert "Hold this number" in support.read("/subscriber", number=NUMBER)
    path = hold(support, f"msisdn:{NUMBER}")
    assert NUMBER not in support.read("/holds") + support.read("/subscriber", number=OTHER)
    assert f"On hold: The number {NUMBER}" in support.read("/subscriber", number=NUMBER)
    assert said(support.post(path, reason="Sorted out")) == "The hold is released."


def test_an_auditor_is_offered_no_form_and_a_merchant_sees_only_what_concerns_it(site, desk):
    own, of_all = hold(desk, "merchant:acme"), hold(desk, "everything")
    auditor, rival = Desk(site).sign_in(Role.AUDITOR), Desk(site).sign_in(Role.FINANCE, "rival")
    assert "Hold now" not in auditor.read("/holds") and "Release the hold" not in auditor.read(own)
    assert "acme" not in rival.read("/holds") and "On hold: Everything" in rival.read("/")
    assert [rival.post(path, reason="Why").status_code for path in (own, of_all)] == [404, 403]


def test_many_numbers_share_a_line_and_no_hold_costs_one_query(site, desk):
    asked = []
    sa.event.listen(sa.Engine, "before_cursor_execute", note := lambda *call: asked.append(call[2]))
    try:
        desk.read("/reports")
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert len([query for query in asked if "holds" in query]) == 1

    for last in range(4):
        hold(desk, f"msisdn:+479100000{last}")
    assert "4 single numbers are on hold." in desk.read("/") and OTHER not in desk.read("/")
    assert f"On hold: The number {OTHER}" in desk.read("/subscriber", number=OTHER)


def test_a_plan_says_that_a_price_would_be_held_and_that_it_is(site, desk):
    put_plan(site)
    price = {"price": "1", "starts_on": "2027-02-01"}
    assert "the plan is held until finance" in text_of(desk.post("/plans/avis/prices", **price))
    assert "is held" not in text_of(desk.post("/plans/avis/prices", **price | {"price": "120"}))
    page = text_of(desk.post("/plans/avis/prices", **price, action="confirm", reason="Sale"))
    assert "This plan is on hold" in page and "Unusual price" in page
    assert "Prisen blir 12,00 NOK i året, mens 1 188,00 NOK er vanlig" in desk.read("/", language="nb")


def test_of_two_plans_with_one_name_the_right_one_is_held(site, desk):
    put_plan(site)
    site.rival.call("PUT", "/v1/plans/avis", json=PAPER)
    hold(desk, "plan:avis", merchant="rival")
    assert "This plan is on hold" in desk.read("/plans/avis", merchant="rival")
    assert "This plan is on hold" not in desk.read("/plans/avis", merchant="acme")


def test_an_import_says_that_it_is_held(site, desk):
    member(site)
    usual = import_id(import_members(site, row(OTHER)))
    unusual = import_id(import_members(site, row("+4791000002", price="0.99")))
    assert "This import is on hold" in desk.read(f"/subscription-imports/{unusual}")
    assert "This import is on hold" not in desk.read(f"/subscription-imports/{usual}")
    hold(desk, f"import_id:{usual}")
    assert "This import is on hold" in desk.read(f"/subscription-imports/{usual}")


@pytest.mark.only_on("sqlite")
def test_finance_stops_refunds_and_goes_on_from_a_phone(site, page):
    site.subscribe(), site.subscribe(msisdn=OTHER)
    site.bill_on(TODAY)
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, site, site.finance.key)

    def confirm(reason, answer):
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.get_by_label("Reason").fill(reason)
        page.keyboard.press("Enter")
        expect(page.get_by_role("status")).to_have_text(answer)

    page.get_by_role("button", name="Menu").click()
    page.get_by_role("link", name="Holds").click()
    page.get_by_label("What to hold").select_option(label="Everything")
    confirm("Charged too early", "The hold is in place.")
    page.goto(f"{site.url}/billing-runs")
    page.locator("td a").click()
    page.get_by_role("link", name="Refund all these payments").click()
    confirm("Charged too early", "Approved 2 reversals.")
    page.get_by_role("link", name="On hold: Everything").click()
    confirm("Put right", "The hold is released.")
