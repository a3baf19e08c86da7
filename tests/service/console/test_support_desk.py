import csv
import re

import pytest

from billing.keys.tables import Role
from sandbox.subscribers import Fate
from tests.service.console.desk import Desk, text_of
from tests.support.books import adjust
from tests.support.members import text
from tests.support.messages import send
from tests.support.populated import tables_that_hold
from tests.support.site import NUMBER, number_with
from tests.support.statements import TODAY, imported, line


@pytest.fixture
def support(site):
    return Desk(site).sign_in(Role.SUPPORT, name="Help desk")


def lookups(site, **filters):
    return [
        (row["actor"].split(" (")[0], row["msisdn"]) for row in site.finance.all("/v1/lookups", **filters)
    ]


def test_a_numbers_page_tells_all_that_has_happened_in_order(site, support):
    subscription = site.subscribe(description="Avis")
    site.bill_on(TODAY)
    send(site, text="Velkommen")
    site.pass_time(2, 60)
    text(site, "Hvorfor dette?")
    site.pass_time(60)
    text(site, "STOPP")
    site.pass_time(60)
    site.finance.post(f"/v1/payments/{site.payments_of(subscription)[0]['id']}/reversal", note="Goodwill")
    site.pass_time(1, 3, 15)

    told = [
        "Avis Canceled",
        "Signed up for a subscription · Avis",
        "Charged · 49.00 NOK · Avis Charged. There was consent",
        "Got a free message Velkommen",
        "Sent a message Hvorfor dette?",
        "Said stop",
        "STOPP",
        "Refunded · 49.00 NOK · Avis Goodwill",
    ]
    page = support.read("/search", q="980 79 008")
    assert re.search(".*".join(map(re.escape, told)), page), page
    assert "must be a whole mobile number" in text_of(support.get("/subscriber", number="980"))


def test_support_pauses_resumes_and_cancels_and_each_is_kept_with_its_reason(site, support):
    subscription = site.subscribe()
    form = {"number": NUMBER, "subscription_id": subscription["id"]}
    assert "Reason: is required" in text_of(support.post("/subscriber/change", action="cancel", **form))
    for action, status in (("pause", "paused"), ("resume", "active"), ("cancel", "canceled")):
        support.post("/subscriber/change", action=action, reason=f"Asked to {action}", **form)
        assert site.subscription(subscription)["status"] == status
    made = site.finance.all("/v1/decisions", object_id=subscription["id"])
    assert [row["note"] for row in made] == ["Asked to cancel", "Asked to resume", "Asked to pause"]


def test_a_paused_subscription_can_be_left_to_end_with_its_period(site, support):
    subscription, offer = site.subscribe(), "Cancel when the period ends"
    site.bill_on(TODAY)
    form = {"number": NUMBER, "subscription_id": subscription["id"], "reason": "Asked to"}
    assert offer in text_of(support.post("/subscriber/change", action="pause", **form))
    assert offer not in text_of(support.post("/subscriber/change", action="cancel_at_period_end", **form))
    assert site.subscription(subscription)["cancel_on"] == "2027-02-11"


def test_the_reason_for_a_pause_is_not_filled_into_the_refund_and_the_hold_beside_it(site, support):
    subscription = site.subscribe()
    site.bill_on(TODAY)
    form = {"number": NUMBER, "subscription_id": subscription["id"], "reason": "Away"}
    page = support.post("/subscriber/change", preview="pause", **form)
    reasons = re.findall(
        r'action="(/[\w/]+)(?:(?!</form>).)*name="reason" value="(\w*)"', page.text, re.DOTALL
    )
    assert dict(reasons) == {"/subscriber/change": "Away", "/subscriber/reverse": "", "/holds": ""}


def test_the_text_of_a_charge_that_failed_is_not_shown_as_sent(site, support):
    for msisdn, is_shown in ((NUMBER, True), (number_with(Fate.NO_FUNDS), False)):
        site.pay(msisdn=msisdn, text="Takk for gaven")
        site.pass_time(2, 60)
        page = support.read("/subscriber", number=msisdn)
        assert "49.00 NOK" in page
        assert ("Takk for gaven" in page) == is_shown


def test_a_goodwill_refund_is_shown_and_no_whole_refund_is_offered_after_it(site, support):
    payment = site.billed()

    def pages():
        return support.read("/subscriber", number=NUMBER), support.read(f"/payments/{payment['id']}")

    assert all("Give the money back" in page and "goodwill" not in page for page in pages())
    assert adjust(site, "goodwill", 2000, payment).ok
    for page in pages():
        assert "20.00 NOK of it has been refunded as goodwill" in page
        assert "Give the money back" not in page


def test_what_support_asks_for_moves_no_money_until_finance_approves(start):
    site = start({"merchants": {"acme": {"auto_reverse_up_to": 10_000}}})
    payment, support = site.billed(), Desk(site).sign_in(Role.SUPPORT)
    page = support.post(
        "/subscriber/reverse", number=NUMBER, payment_id=payment["id"], reason="A child did it"
    )
    assert "A refund is proposed, and waits for finance" in text_of(page)
    reversal = site.client(Role.SUPPORT, name="Another").post(f"/v1/payments/{payment['id']}/reversal")
    site.pass_time(1, 3, 15)
    assert (reversal["status"], reversal["decided_by"], site.moved(payment)) == ("proposed", None, [4900])

    site.finance.post(f"/v1/reversals/{reversal['id']}/approve")
    site.pass_time(1, 3, 15)
    assert site.moved(payment) == [4900, -4900]


def test_each_way_to_a_subscriber_is_recorded_once_a_visit(site, support):
    payment = site.billed(reference="order-7")
    site.shop.get(f"/v1/subscribers/{NUMBER}/history")
    key = site.client(Role.SUPPORT, name="Help desk")
    ways = [
        lambda: support.read("/subscriber", number=NUMBER),
        lambda: support.read("/search", q="order-7"),
        lambda: support.read(f"/payments/{payment['id']}"),
        lambda: key.get("/v1/payments", reference="order-7"),
        lambda: key.get("/v1/messages", msisdn=NUMBER),
        lambda: key.get(f"/v1/subscribers/{NUMBER}/history"),
    ]
    for way in ways:
        way(), way()
        site.clock.advance(minutes=16)
    assert lookups(site, msisdn=NUMBER) == [("Help desk", NUMBER)] * len(ways)
    assert site.client(Role.AUDITOR, "rival").all("/v1/lookups") == []


def test_erasure_takes_the_number_out_of_the_lookups_and_a_new_one_does_not_bring_it_back(site, support):
    site.billed()
    support.read("/subscriber", number=NUMBER)
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    site.clock.advance(seconds=1)
    assert "Nothing is known here" in support.read("/subscriber", number=NUMBER)
    assert lookups(site) == [("Help desk", None), ("Help desk", "[erased]")]
    assert tables_that_hold(site, NUMBER[3:]) == set()


def test_every_decision_is_on_one_page_and_in_one_export(site, desk):
    payment = site.billed()
    statement = imported(site, line(payment))
    site.pass_time(1)
    site.finance.post(f"/v1/statements/{statement['id']}/undo", note="Wrong file")
    site.finance.post(f"/v1/payments/{payment['id']}/reversal", note="=1+1")
    site.finance.post("/v1/payouts", gateway="strex", day=TODAY, amount=100, reference="1")
    site.client(Role.SUPPORT, name="Help desk").post(f"/v1/subscriptions/{site.subscribe()['id']}/pause")
    site.finance.post("/v1/periods/2026-12/close", note="Done")

    rows = list(csv.DictReader(desk.get("/decisions/export", format="csv").text.splitlines()))
    assert [(row["action"], row["subject"], row["amount"], row["note"]) for row in rows] == [
        ("import", "statement", "", statement["filename"]),
        ("undo", "statement", "", "Wrong file"),
        ("request", "reversal", "49.00", "'=1+1"),
        ("record", "payout", "1.00", ""),
        ("pause", "subscription", "", ""),
        ("close", "period", "", "Done"),
    ]
    first = site.finance.get("/v1/decisions", limit=2)
    rest = site.finance.get("/v1/decisions", cursor=first["next_cursor"])
    assert [row["action"] for row in first["data"] + rest["data"]] == [row["action"] for row in rows][::-1]
    assert "Closed the month 11 Jan 2027 10:00 Finance" in desk.read("/decisions")
    of_one = desk.read("/decisions", who="help")
    assert ("Paused the subscription" in of_one, "Closed the month" in of_one) == (True, False)
    assert "No such decisions" in desk.read("/decisions", to="2027-01-10")
    assert len(site.client(Role.AUDITOR, "acme").all("/v1/decisions")) == len(rows) - 1
