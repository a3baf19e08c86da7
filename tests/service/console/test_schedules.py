import html
import re

import pytest
from playwright.sync_api import expect

from billing.keys.tables import Role
from sandbox.subscribers import Fate
from tests.service.console.desk import text_of
from tests.service.console.test_browser import sign_in
from tests.support.members import act, member, on_plan, patch, put_plan
from tests.support.site import NUMBER, number_with
from tests.support.statements import TODAY

pytestmark = pytest.mark.only_on("sqlite")
BARRED = number_with(Fate.BARRED)


def pages(desk, subscription):
    """The card, without the timeline below it, and the page, without the record."""
    card = desk.read("/subscriber", number=subscription["msisdn"]).partition("What has happened")[0]
    return card, desk.read(f"/subscriptions/{subscription['id']}").partition("What this number has")[0]


def send_notices(site):
    site.bill_on(TODAY)
    site.pass_time(60, 60, 60)


def test_an_introductory_price_is_shown_as_what_is_charged_next(site, desk):
    put_plan(site, intro={"amount": 100, "periods": 2})
    subscription = on_plan(site, next_charge_on="2027-01-15", reference="m-1")
    card, page = pages(desk, subscription)
    for shown in (card, page):
        assert "Next charge 1.00 NOK on 15 Jan 2027 Paid until 15 Jan 2027 Access Yes, until 15 Jan" in shown
    assert "1.00 NOK on 15 Feb 2027 monthly 99.00 NOK on 15 Mar 2027 monthly Pause" in card
    assert re.findall(r"([\d.]+) NOK monthly", page) == ["1.00"] * 2 + ["99.00"] * 10
    for listed in (desk.read("/subscriptions"), desk.read("/search", q="m-1")):
        assert ("15 Jan 2027 1.00 NOK" in listed, "99.00" in listed) == (True, False)


def test_a_price_whose_notice_failed_is_not_shown(site, desk):
    subscription = member(site, msisdn=BARRED)
    patch(site, subscription, amount=12900)
    send_notices(site)
    for shown in pages(desk, subscription):
        assert ("its SMS notice failed" in shown, "129.00" in shown) == (True, False)


def test_a_plan_change_that_waits_keeps_the_old_text_and_price_on_the_first_charge(site, desk):
    put_plan(site, "pluss", amount=29900, description="Pluss")
    subscription = member(site)
    patch(site, subscription, plan="pluss")
    card, page = pages(desk, subscription)
    assert "99.00 NOK on 15 Jan 2027 monthly · Nettavisen 299.00 NOK on 15 Feb 2027" in card
    assert "15 Jan 2027 Nettavisen 15 Jan 2027 until 15 Feb 2027 99.00 NOK monthly 15 Feb 2027 Pluss" in page


@pytest.mark.parametrize(
    ("action", "body", "why"),
    [
        ("pause", {}, "until it is resumed"),
        ("cancel", {}, "since it is canceled"),
        ("cancel", {"at_period_end": True}, "since it ends with its period"),
    ],
)
def test_an_empty_schedule_says_why_and_shows_no_price(site, desk, action, body, why):
    subscription = member(site)
    act(site, subscription, action, **body)
    for shown in pages(desk, subscription):
        assert (why in shown, "99.00" in shown) == (True, False)


def test_a_pending_sign_up_has_no_access_and_nothing_paid(site, desk):
    for shown in pages(desk, site.subscribe(consent="otp")):
        assert "until the first payment is billed" in shown
        assert ("Access No" in shown, "Paid until" in shown) == (True, False)


def test_a_shorter_interval_whose_notice_failed_says_why_nothing_is_charged(site, desk):
    put_plan(site)
    subscription = member(site, msisdn=BARRED, amount=99000, interval="yearly")
    patch(site, subscription, plan="avis")
    send_notices(site)
    for shown in pages(desk, subscription):
        assert ("the SMS about the new plan failed" in shown, "990.00" in shown) == (True, False)


def test_a_preview_names_the_periods_that_a_pause_will_skip_and_stores_nothing(site, desk):
    subscription = member(site)
    path, form = f"/subscriptions/{subscription['id']}", {"until": "2027-03-01", "reason": "Away"}
    page = desk.post(path, preview="pause", **form)
    assert "Next charge 99.00 NOK on 15 Mar 2027" in text_of(page)
    assert "Skipped periods 15 Jan 2027, 15 Feb 2027" in text_of(page)
    assert not re.search('name="keep_paid_days" value="1" checked', page.text)
    assert (site.subscription(subscription), site.finance.all("/v1/decisions")) == (subscription, [])

    desk.post(path, action="pause", **form)
    site.bill_on("2027-03-01")
    assert site.subscription(subscription)["skipped_periods"] == ["2027-01-15", "2027-02-15"]


def test_a_cancellation_is_not_made_by_asking_for_its_preview(site, desk):
    subscription = member(site)
    assert (
        desk.post(f"/subscriptions/{subscription['id']}", preview="cancel", reason="Why").status_code == 422
    )
    assert site.subscription(subscription) == subscription


def test_support_sees_what_a_pause_and_a_resume_do_before_confirming_them(site, page):
    subscription = member(site)
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, site, site.client(Role.SUPPORT).key, lands_on="Support desk")
    page.goto(f"{site.url}/subscriber?number={NUMBER[1:]}")
    page.get_by_text("Pause or cancel").click()
    page.get_by_label("Pause until").fill("2027-01-21")
    page.get_by_label("Reason").fill('Away, "abroad"')
    page.keyboard.press("Enter")
    expect(page.locator(".preview")).to_have_count(0)
    page.get_by_role("button", name="Pause…").click()
    expect(page.locator(".preview")).to_contain_text("Next charge99.00 NOK on 25 Jan 2027")
    expect(page.get_by_label("Pause until")).to_have_value("2027-01-21")
    expect(page.get_by_label("Keep the paid days")).to_be_checked()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert site.subscription(subscription) == subscription

    page.get_by_role("button", name="Confirm the pause").click()
    expect(page.get_by_role("status")).to_have_text("The subscription is paused.")
    expect(page.locator(".story")).to_contain_text("The paid days that were left come after the pause.")
    assert site.subscription(subscription)["next_charge_on"] == "2027-01-25"
    assert [row["note"] for row in site.finance.all("/v1/decisions")] == ['Away, "abroad"']

    page.get_by_text("Resume or cancel").click()
    page.get_by_label("Reason").fill("Home")
    page.get_by_role("button", name="Resume…").click()
    expect(page.locator(".preview")).to_contain_text("Next charge99.00 NOK on 15 Jan 2027")
    assert site.subscription(subscription)["status"] == "paused"
    page.get_by_role("button", name="Confirm the resumption").click()
    expect(page.get_by_role("status")).to_have_text("The subscription is resumed.")


def test_finance_sees_whether_a_change_sends_a_notice_before_confirming_it(site, desk, page):
    subscription = member(site)
    sign_in(page, site, site.finance.key)
    page.goto(f"{site.url}/subscriptions/{subscription['id']}")
    page.get_by_text("Change the price, the plan").click()
    page.get_by_label("New price").fill("129")
    page.get_by_label("Reason").last.fill("Upgrade")
    page.keyboard.press("Enter")
    expect(page.locator(".preview")).to_contain_text("Next charge99.00 NOK on 15 Jan 2027")
    expect(page.locator(".preview")).to_contain_text("will be told of the higher price")

    page.get_by_label("The subscriber asked for this").check()
    page.get_by_role("button", name="See what it changes").click()
    expect(page.locator(".preview")).to_contain_text("Next charge129.00 NOK on 15 Jan 2027")
    expect(page.locator(".preview")).to_contain_text("No new one is sent")
    assert site.subscription(subscription) == subscription
    page.get_by_role("button", name="Confirm the change").click()
    expect(page.get_by_role("status")).to_have_text("The subscription is changed.")
    assert site.subscription(subscription)["next_amount"] == 12900
    assert "Samtykket til en endring" in desk.read("/subscriber", number=NUMBER, language="nb")


def test_each_count_of_who_waits_for_a_price_links_to_a_list_of_as_many(site, desk):
    put_plan(site)
    for msisdn in (NUMBER, "+4791000001", BARRED):
        on_plan(site, msisdn=msisdn, next_charge_on="2027-01-15")
    for amount, day in ((12900, "2027-03-01"), (14900, "2027-06-01")):
        site.shop.post("/v1/plans/avis/prices", amount=amount, starts_on=day, existing=True)
    send_notices(site)
    links = re.findall(r'href="([^"]*price_change=[^"]*)">\D*(\d+)<', desk.get("/plans/avis").text)
    assert [int(count) for _, count in links] == [3, 2, 1] * 2
    for address, count in links:
        assert desk.read(html.unescape(address)).count("Nettavisen") == int(count)


def test_saving_other_terms_keeps_a_price_change_that_can_then_be_withdrawn(site, page):
    put_plan(site)
    price = site.shop.post("/v1/plans/avis/prices", amount=12900, starts_on=TODAY, existing=True)
    sign_in(page, site, site.finance.key)
    page.goto(f"{site.url}/plans/avis")
    page.get_by_text("Change the terms for new subscribers").click()
    page.get_by_label("Days of free trial").fill("7")
    page.get_by_label("Reason").last.fill("Campaign")
    page.get_by_role("button", name="Save the plan").click()
    expect(page.get_by_role("status")).to_contain_text("The plan is changed")
    assert site.shop.get("/v1/plans/avis")["amount"] == 12900
    site.shop.post(f"/v1/plans/avis/prices/{price['id']}/withdraw")
    assert site.shop.get("/v1/plans/avis")["amount"] == 9900
