import html
import re

from billing.cases.tables import CaseKind
from billing.facts import Billing, Delivery, Source
from billing.reversals.tables import ReversalStatus
from reconciler.statements.read.headings import LAYOUT
from sandbox.subscribers import Fate
from service.console import wording
from tests.service.console.desk import Desk, text_of
from tests.support.books import hear, unanswered, unknown
from tests.support.site import number_with
from tests.support.statements import TODAY


def linked(page, kind="payments"):
    return re.findall(rf'href="/{kind}/([\w-]+)"', page.text)


def test_search_finds_by_number_in_any_spelling_by_reference_and_by_id(site, desk):
    wanted = site.billed(reference="order-7")
    finnish = site.pay(gateway="steam", msisdn="+358401234567", text="Kiitos")
    subscription = site.subscribe(msisdn="91234567", reference="giver-1")

    for text in ("980 79 008", "+4798079008", "4798079008", " order-7 "):
        assert linked(desk.get("/search", q=text)) == [wanted["id"]], text
    assert linked(desk.get("/search", q="358401234567")) == [finnish["id"]]
    for text in ("91234567", "giver-1"):
        assert linked(desk.get("/search", q=text), "subscriptions") == [subscription["id"]]
    for text in (wanted["id"].upper(), f"-{wanted['id']}"):
        assert desk.get("/search", q=text).request.path == f"/payments/{wanted['id']}"
    assert "Nothing has the number, reference or id “order”" in desk.read("/search", q="order")


def test_a_list_is_filtered_and_paged_to_its_end(site, desk):
    billed = [site.billed(msisdn=f"912345{number:02}")["id"] for number in range(52)]
    site.pay(msisdn=number_with(Fate.NO_FUNDS))
    site.pass_time(2)

    first = desk.get("/payments", status="billed")
    second = desk.get("/payments" + html.unescape(re.search(r'rel="next" href="(.*?)"', first.text)[1]))
    assert linked(first) + linked(second) == billed[::-1]
    assert 'rel="next"' not in second.text


def test_a_payments_page_says_what_each_party_said_and_why_it_has_its_status(site, desk):
    payment = unanswered(site, text="Takk")
    hear(site, payment, code="1008")
    hear(site, payment, Billing.SILENT, Source.POLL, delivery=Delivery.NOT_DELIVERED)

    told = [
        "It was billed, but the message was never delivered.",
        "acme Asked to charge 49.00 NOK through link. 11 Jan 2027 10:00:00",
        "The gateway, answering our request No final word on the money yet.",
        "The gateway, in a report It was billed. 11 Jan 2027 10:00:00 · 1008",
        "The gateway, when we asked The message was not delivered.",
        "Reversal Billed, not delivered Proposed",
        "Charge 11 Jan 2027 Receivable Sales 49.00 NOK",
    ]
    assert re.search(".*".join(map(re.escape, told)), desk.read(f"/payments/{payment['id']}"))


def test_an_unknown_payment_is_decided_on_its_case_and_the_story_says_by_whom(site):
    payment = unknown(site)
    desk, path = Desk(site).sign_in(), f"/cases/{site.open_cases()[0]['id']}"

    undecided = desk.post(path, reason="LINK confirmed by phone")
    assert (undecided.status_code, "Outcome: must say" in text_of(undecided)) == (422, True)
    assert 'value="LINK confirmed by phone"' in undecided.text
    assert "Reason: is required" in text_of(desk.post(path, outcome="billed", reason=" "))
    desk.post(path, outcome="billed", reason="LINK confirmed by phone")

    assert site.reread(payment)["status"] == "billed"
    story = desk.read(f"/payments/{payment['id']}")
    assert f"{desk.actor} Decided that it was billed. 14 Jan 2027 11:00:00 · LINK confirmed by phone" in story
    assert story.count("LINK confirmed by phone") == 1
    assert "No cases are open" in desk.read("/cases")
    assert desk.post(path, outcome="not_billed", reason="Again").status_code == 409


def test_a_subscription_shows_its_renewals_and_their_run(site, desk):
    subscription = site.subscribe()
    site.bill_on(TODAY)
    (renewal,) = site.payments_of(subscription)

    assert "Active 11 Feb 2027 49.00 NOK monthly" in desk.read("/subscriptions", status="active")
    assert "No subscriptions" in desk.read("/subscriptions", status="paused")
    assert linked(desk.get(f"/subscriptions/{subscription['id']}")) == [renewal["id"]]
    assert "strex 1 billed 1 0 0 49.00 NOK" in desk.read("/billing-runs")


def test_every_code_that_a_page_explains_has_its_words():
    assert set(wording.CASE_ADVICE) == set(CaseKind)
    assert set(wording.REVERSAL_STATUSES) == set(ReversalStatus)
    assert set(wording.COLUMNS) == {column.name for column in LAYOUT.columns}
