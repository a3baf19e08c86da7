import csv

import pytest
from playwright.sync_api import expect

from billing.keys.tables import Role
from sandbox.subscribers import Fate
from service.console.rendering import _templates
from tests.service.console.desk import Desk
from tests.service.console.test_browser import sign_in
from tests.support.books import hear
from tests.support.members import member, patch
from tests.support.site import NUMBER, number_with
from tests.support.statements import imported, line, undo

pytestmark = pytest.mark.only_on("sqlite")


def test_a_charge_at_another_price_shows_both_amounts(site, desk):
    reported, stated = site.billed(amount=10_000), site.billed(amount=20_000)
    hear(site, reported, amount=10_100, code="priced")
    statement = imported(site, line(stated, amount=20_200))
    support = Desk(site).sign_in(Role.SUPPORT)
    for payment, theirs, ours in ((reported, "101.00", "100.00"), (stated, "202.00", "200.00")):
        both = f"The gateway charged {theirs} NOK, where we asked for {ours} NOK."
        assert both in support.read("/subscriber", number=NUMBER)
        assert both in support.read(f"/payments/{payment['id']}")
    undo(site, statement)
    assert "202.00" not in support.read("/subscriber", number=NUMBER)


def test_a_constant_is_written_in_each_readers_own_format(site):
    app, template = Desk(site).app, None
    for language, written in (("en", "0.00 1,000"), ("nb", "0,00 1\xa0000"), ("en", "0.00 1,000")):
        with app.test_request_context(query_string={"language": language}):
            template = template or _templates.from_string("{{ 0 | money }} {{ 1000 | number }}")
            assert template.render() == written


def test_the_timeline_has_new_prices_paid_days_and_the_agents_reason(site, desk):
    subscription = member(site)
    site.bill_on("2027-01-15")
    patch(site, subscription, amount=7900)
    support = Desk(site).sign_in(Role.SUPPORT, name="Help desk")
    (payment,) = site.payments_of(subscription)
    asked = site.client(Role.SUPPORT, name="Kari").post(f"/v1/payments/{payment['id']}/reversal", note="Ill")
    site.finance.post(f"/v1/reversals/{asked['id']}/dismiss", note="It stands")
    form = {"number": NUMBER, "subscription_id": subscription["id"]}
    support.post("/subscriber/change", action="cancel", reason="Moved abroad", **form)

    page = support.read("/subscriber", number=NUMBER)
    assert "A new price was set · Nettavisen · 79.00 NOK, monthly" in page
    assert "For the days from 15 Jan 2027 to 14 Feb 2027." in page
    assert "Proposed a reversal · Nettavisen Ill 15 Jan 2027 10:00 · acme · Kari" in page
    assert "Canceled the subscription · Nettavisen Moved abroad" in page


def test_the_queue_says_who_asked_last_for_each_reversal(site, desk):
    site.billed(text="Takk", msisdn=number_with(Fate.BILLED_NOT_DELIVERED))
    assert "Asked for by" not in desk.read("/reversals")
    path = f"/v1/payments/{site.billed()['id']}/reversal"
    reversal = site.client(Role.SUPPORT, name="Kari").post(path, note="A child did it")
    assert "Asked for by Kari" in desk.read("/reversals") and "A child did it" in desk.read("/reversals")
    site.finance.post(f"/v1/reversals/{reversal['id']}/dismiss")
    assert "Asked for by Kari" in desk.read("/reversals", status="dismissed")
    site.client(Role.SUPPORT, name="Ola").post(path)
    assert "Asked for by Ola" in desk.read("/reversals")


def test_the_manual_refund_file_ends_with_the_orders_reference(site, desk):
    site.finance.post(f"/v1/payments/{site.billed(gateway='link', reference='ORD-1')['id']}/reversal")
    site.pass_time(1)
    header, row = csv.reader(desk.get("/reversals/export", status="manual", format="csv").text.splitlines())
    assert (header[-2:], row[-2:]) == (["reference", "order_reference"], ["", "ORD-1"])


def test_a_phone_keeps_the_menu_behind_a_button_and_a_wide_screen_shows_it(site, page):
    sign_in(page, site, site.finance.key)
    months = page.get_by_role("group", name="The books").get_by_role("link", name="Months")
    expect(months).to_be_visible()
    page.set_viewport_size({"width": 360, "height": 700})
    expect(months).to_be_hidden()
    assert page.locator("main").bounding_box()["y"] < 110
    page.get_by_role("button", name="Menu").click()
    months.click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Months")
