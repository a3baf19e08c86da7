from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from billing.keys.access import revoke_key
from billing.keys.tables import Role
from sandbox.subscribers import Fate
from tests.service.console.desk import Desk
from tests.service.console.test_browser import MARKUP
from tests.support.site import HOUR, NUMBER, number_with

pytestmark = pytest.mark.only_on("sqlite")


def test_a_screen_refreshes_itself_and_says_when_it_is_stale(site, page):
    site.billed(campaign=MARKUP)
    site.pay(campaign=MARKUP, msisdn=number_with(Fate.NO_FUNDS))
    key, complaints = site.client(Role.TOTALS).key, []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.goto(f"{site.url}/live?{urlencode({'campaign': MARKUP})}")
    page.get_by_label("Your key").fill(key)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    site.billed(campaign=MARKUP)
    expect(page.locator(".sum")).to_have_text("98.00 NOK 2 gifts")
    expect(page.locator(".failures")).to_contain_text("1 of ")
    assert (page.locator("img, b").count(), page.get_by_role("alert").count(), complaints) == (0, 0, [])

    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("The service does not answer", timeout=10_000)
    expect(page.locator(".sum")).to_have_text("98.00 NOK 2 gifts")
    page.context.set_offline(False)
    expect(page.get_by_role("alert")).to_have_count(0)
    revoke_key(site.runtime, key)
    expect(page.get_by_role("alert")).to_contain_text("signed out")


def test_totals_lands_on_the_live_page_and_never_sees_a_number(site):
    site.billed()
    site.finance.post("/v1/holds", msisdn=NUMBER, note=f"{NUMBER} called")
    desk = Desk(site)
    desk.get("/payments")
    assert desk.post("/sign-in", key=site.client(Role.TOTALS).key).request.path == "/live"
    for path in ("/live", "/", "/payments", "/sign-in", "/live?merchant=acne"):
        page = desk.get(path)
        assert NUMBER[3:] not in page.text and 'role="search"' not in page.text, path
    assert NUMBER[3:] not in Desk(site).sign_in().get("/live").text
    assert "49,00 NOK 1 gave " in desk.read("/live", language="nb")


def test_only_the_live_page_may_run_a_script(desk):
    policies = {path: desk.get(path).headers["Content-Security-Policy"] for path in ("/", "/live")}
    assert [path for path, policy in policies.items() if "script-src" in policy] == ["/live"]


@pytest.mark.parametrize(("role", "lands_on"), [(Role.TOTALS, "/live"), (Role.FINANCE, "/sign-in")])
def test_only_a_totals_screen_stays_signed_in_while_it_refreshes(site, role, lands_on):
    desk = Desk(site).sign_in(role)
    for _ in range(3):
        site.clock.advance(seconds=5 * HOUR)
        page = desk.get("/live")
    assert page.request.path == lands_on
    site.clock.advance(seconds=12 * HOUR)
    assert not desk.is_signed_in
