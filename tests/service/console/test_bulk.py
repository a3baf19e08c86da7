import html
import re
from unittest import mock

import pytest
from playwright.sync_api import expect

from billing.keys.tables import Role
from billing.payments.cases import resolve_case
from billing.reversals.decisions import ask_for_reversal
from sandbox.subscribers import Fate
from tests.service.console.desk import Desk, text_of
from tests.service.console.test_browser import sign_in
from tests.service.console.test_holds import said
from tests.support.members import OTHER, import_id, import_members, reversals, row
from tests.support.site import NUMBER, number_with
from tests.support.statements import TODAY, imported, line

OF_KIND = "/cases/decide?kind=delivered_not_billed"


def link_in(page, start):
    return html.unescape(re.search(rf'href="({re.escape(start)}[^"]*)"', page.text)[1])


def hidden_in(page):
    return dict(re.findall(r'type="hidden" name="(count|newest)" value="(.*?)"', page.text))


def failing_once(real, at):
    calls = []

    def act(*arguments):
        calls.append(arguments)
        if len(calls) == at:
            raise RuntimeError("crash")
        return real(*arguments)

    return act


def undelivered(site, count):
    for _ in range(count):
        site.pay(text="Takk", msisdn=number_with(Fate.DELIVERED_NOT_BILLED))
    site.pass_time(2)
    return [case["id"] for case in site.open_cases(kind="delivered_not_billed")]


def test_an_import_a_run_a_subscriber_and_a_subscription_lead_to_their_own_refund(site, desk):
    made = import_id(import_members(site, row(day=TODAY), row(OTHER, day=TODAY)))
    site.bill_on(TODAY)
    site.billed()
    subscription = site.shop.all("/v1/subscriptions")[0]["id"]
    pages = [
        (desk.get(link_in(desk.get(f"/subscription-imports/{made}"), "/payments?")), "2 charges 198.00 NOK"),
        (desk.get(link_in(desk.get("/billing-runs"), "/payments?")), "2 charges 198.00 NOK"),
        (desk.get("/subscriber", number=NUMBER), "2 charges 148.00 NOK"),
        (desk.get(f"/subscriptions/{subscription}"), "1 charge 99.00 NOK"),
    ]
    for page, total in pages:
        assert total in desk.read(link_in(page, "/bulk-refund"))
    assert reversals(site) == []


def test_the_list_takes_the_filters_of_the_api_and_its_tabs_keep_them(site, desk):
    site.billed(description="Mine"), site.billed(description="Theirs", msisdn=OTHER)
    page = desk.get("/payments", msisdn=OTHER[3:], method="", delivered="", **{"from": TODAY})
    assert "Theirs" in text_of(page) and "Mine" not in text_of(page)
    assert f"msisdn=%2B{OTHER[1:]}&amp;status=failed" in page.text
    assert OTHER in desk.read("/decisions/lookups")
    for wrong in ({"gateway": "strx"}, {"to": "soon"}, {"delivered": "maybe"}, {"msisdn": "1"}):
        assert [desk.get(path, **wrong).status_code for path in ("/payments", "/bulk-refund")] == [422, 422]


def test_a_refund_needs_a_filter_a_note_and_the_count_that_was_seen(site, desk):
    first, path = site.billed(), "/bulk-refund?gateway=strex"
    assert desk.post("/bulk-refund", count=1, reason="Why").status_code == 422
    assert said(desk.post(path, count=1)) == "Reason: is required."
    site.billed()
    page = desk.post(path, count=1, reason="Why")
    assert (page.status_code, hidden_in(page), reversals(site)) == (409, {"count": "2"}, [])

    desk.post(f"/payments/{first['id']}", reason="Alone")
    assert "Refunded already, or on the way 1" in desk.read(path)
    assert said(desk.post(path, count=1, reason="Why")) == "Approved 1 reversal."


def test_a_refund_that_crashed_is_finished_by_the_same_form(site, desk):
    payments, path = [site.billed() for _ in range(3)], "/bulk-refund?status=billed"
    with (
        mock.patch("billing.reversals.bulk._IN_A_COMMIT", 1),
        mock.patch("billing.reversals.bulk.ask_for_reversal", failing_once(ask_for_reversal, 2)),
    ):
        assert desk.post(path, count=3, reason="Why").status_code == 500
    site.pass_time(1, 3, 15)
    assert said(desk.post(path, count=3, reason="Why")) == "Approved 2 reversals."
    assert said(desk.post(path, count=3, reason="Why")) == "Approved 0 reversals."
    site.pass_time(1, 3, 15)
    assert [site.moved(payment) for payment in payments] == [[4900, -4900]] * 3


def test_the_second_approval_goes_by_the_total_and_is_given_to_the_whole(start):
    site, path = start({"second_approval_above": 5000}), "/bulk-refund?gateway=strex"
    for _ in range(3):
        site.billed()
    first, second = Desk(site).sign_in(), Desk(site).sign_in(name="Controller")
    assert "takes two people's approval" in first.read(path)
    for _ in range(2):
        assert said(first.post(path, count=3, reason="Why")) == "Waiting for a second person's approval: 3."
    one = f"/reversals/{site.finance.all('/v1/reversals')[0]['id']}"
    assert "must give the second. It was asked for with others, 147.00 NOK in all." in second.read(one)
    second.post(one, action="dismiss", reason="This one stands")
    site.billed()

    queue = second.get("/reversals")
    assert "has asked to refund 2 payments, 98.00 NOK in all." in text_of(queue)
    whole = link_in(queue, "/bulk-refund")
    assert Desk(site).sign_in(Role.FINANCE, "rival").get(whole).status_code == 404
    assert said(second.post(whole, count=2, reason="Agreed")) == "Approved 2 reversals."
    assert [status for status, _ in reversals(site)] == ["approved", "approved", "dismissed"]


def test_all_of_a_kind_are_counted_first_and_need_an_outcome(site, desk):
    undelivered(site, 2)
    page = desk.get(OF_KIND)
    assert "Cases 2 Payments 2 Amount 98.00 NOK" in text_of(page)
    form = hidden_in(page) | {"reason": "Asked Strex"}
    assert said(desk.post(OF_KIND, **form)) == "Outcome: is required."
    site.clock.advance(seconds=1)
    undelivered(site, 1)

    assert said(desk.post(OF_KIND, **form, outcome="billed")) == "Resolved 2 cases."
    assert said(desk.post(OF_KIND, **form, outcome="billed")) == "Resolved 0 cases."
    assert (len(site.open_cases()), site.totals()["gross"]) == (1, 9800)


def test_a_case_that_was_opened_again_since_the_count_stops_the_decision(site, desk):
    path = f"/cases/{undelivered(site, 2)[0]}"
    desk.post(path, reason="Fine")
    form = hidden_in(desk.get(OF_KIND))
    desk.post(path, action="undo", reason="Not fine")
    assert "has grown" in said(desk.post(OF_KIND, **form, outcome="unchanged", reason="Why"))
    assert len(site.open_cases()) == 2


def test_a_case_that_fails_takes_no_other_with_it(site, desk):
    ids = undelivered(site, 4)[1:]
    imported(site, line(id="stray"))
    ids.append(site.open_cases(kind="missing_locally")[0]["id"])
    path = "/cases/decide?" + "&".join(f"selected={one}" for one in ids)
    form = hidden_in(desk.get(path)) | {"outcome": "not_billed", "reason": "Why"}
    assert said(Desk(site).sign_in(Role.FINANCE, "rival").post(path, **form)) == "Resolved 0 cases."
    with mock.patch("service.console.pages.bulk_cases.resolve_case", failing_once(resolve_case, 1)):
        assert said(desk.post(path, **form)).startswith("Resolved 2 cases. Left 2 open. Something went wrong")
    assert said(desk.post(path, **form)).startswith("Resolved 1 case. Left 1 open. Outcome: this case is")
    assert len(site.open_cases()) == 2


@pytest.mark.only_on("sqlite")
def test_enter_chooses_no_outcome(site, page):
    undelivered(site, 2)
    page.set_viewport_size({"width": 360, "height": 700})
    sign_in(page, site, site.finance.key)
    page.goto(f"{site.url}/cases")
    page.get_by_role("link", name="Select all 2 shown").click()
    page.get_by_role("button", name="Decide selected").click()
    page.get_by_label("Reason").fill("Seen")
    page.keyboard.press("Enter")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert len(site.open_cases()) == 2
    page.get_by_label("Leave it as it is").check()
    page.get_by_label("Reason").press("Enter")
    expect(page.get_by_role("status")).to_have_text("Resolved 2 cases.")
