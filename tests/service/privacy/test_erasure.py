import pytest

from sandbox.faults import Fault
from tests.support.members import bill_with_fault, member, reversals
from tests.support.messages import send
from tests.support.populated import dump, populate, tables_that_hold
from tests.support.site import HOUR, NUMBER, PAYMENT
from tests.support.statements import imported, line, undo

NEIGHBOUR = "+4798079009"
PRIVATE = "Kari Nordmann"


def erase(site, number=NUMBER):
    return site.command("subscribers", "erase", number, "--yes")


def figures(site):
    days = {"from": "2027-01-01", "to": "2027-01-31"}
    paths = ("/v1/reports/settlement", "/v1/reports/messages", "/v1/reports/journal")
    return [site.finance.request("GET", path, params=days).text for path in paths]


def leave_traces_everywhere(site):
    ids = populate(site)
    site.shop.post(f"/v1/subscriptions/{ids['subscription_id']}/cancel")
    site.shop.post(f"/v1/messages/{ids['message_id']}/cancel")
    body = {"text": PRIVATE, "metadata": {"name": PRIVATE}, "reference": "order-98079008", "gateway": "link"}
    order = site.shop.call(
        "POST", "/v1/payments", json=PAYMENT | body | {"method": "premium_sms"}, key=NUMBER
    )
    send(site, text=f"Hei {PRIVATE}")
    site.sandbox.text(NUMBER, "2333", f"Hilsen {PRIVATE}")
    site.call_back("link", method="GET", params={"unreadable": NUMBER})
    site.billed(msisdn=NEIGHBOUR, description="For 980\u00a079\u00a0008", metadata={"to": [98079008]})
    reversal = site.shop.post(f"/v1/payments/{order['id']}/reversal", note="Rang from 98 07 90 08")
    site.pass_time(2)
    site.finance.post(f"/v1/reversals/{reversal['id']}/complete", reference="Vipps 98079008")
    imported(site, line(amount=777, msisdn="980 79 008"))
    site.pass_time(2, 73 * HOUR)


def test_no_table_holds_the_subscriber_afterwards_and_the_books_are_unchanged(site):
    leave_traces_everywhere(site)
    assert tables_that_hold(site, "98079008") >= {
        *("payments", "subscriptions", "messages", "inbound_messages", "events"),
        *("callbacks", "statement_lines", "reversals", "decisions"),
    }
    before, (neighbours,) = figures(site), site.shop.all("/v1/payments", msisdn=NEIGHBOUR)

    result = erase(site, "980 79 008")
    assert (result.exit_code, result.stderr.split()[0]) == (0, "Erased.")
    site.pass_time(7 * HOUR)

    assert tables_that_hold(site, "98079008") | tables_that_hold(site, PRIVATE) == set()
    assert (figures(site), site.ledger_problems()) == (before, [])
    assert site.reread(neighbours) == neighbours | {
        "description": "For [erased]",
        "metadata": {"to": ["[erased]"]},
    }
    for path in ("payments", "subscriptions", "messages", "events", "reversals", "cases"):
        assert site.finance.all(f"/v1/{path}")
    assert erase(site).stderr == "Nothing holds that number.\n"


@pytest.mark.only_on("sqlite")
def test_repeating_an_old_request_after_erasure_charges_nobody(site):
    first = site.shop.call("POST", "/v1/payments", json=PAYMENT, key=f"renew-{NUMBER}")
    site.pass_time(2)
    assert erase(site).exit_code == 0
    again = site.shop.call("POST", "/v1/payments", json=PAYMENT, key=f"renew-{NUMBER}")
    assert (again["id"], again["msisdn"], len(site.world.books)) == (first["id"], None, 1)


def unknown_payment(site):
    site.world.faults.by_number[NUMBER] = Fault.LOST_REPORT
    site.pay(gateway="link")
    site.pass_time(73 * HOUR)


def manual_reversal(site):
    site.shop.post(f"/v1/payments/{site.billed(gateway='link')['id']}/reversal")
    site.pass_time(2)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("prepare", "remedy"),
    [
        (lambda site: site.subscribe(), "is active; cancel it first"),
        (lambda site: site.pay(), "wait for it"),
        (unknown_payment, "decide its case first"),
        (manual_reversal, "is manual; have it completed or dismissed"),
        (lambda site: send(site, send_at="2027-01-20T12:00:00Z"), "is pending; cancel it"),
        (lambda site: site.call_back("link", "inbound", data=NUMBER), "run `strex-billing reconcile`"),
    ],
)
def test_erasure_is_refused_with_the_remedy_while_the_number_is_needed(site, prepare, remedy):
    prepare(site)
    before = dump(site)
    result = erase(site)
    assert (result.exit_code, dump(site)) == (1, before)
    assert remedy in result.stderr


@pytest.mark.only_on("sqlite")
def test_a_renewal_that_proves_billed_after_the_erasure_is_proposed_for_refund(site):
    subscription = member(site, gateway="link")
    bill_with_fault(site, "2027-01-15", Fault.LOST_REPORT)
    site.shop.post(f"/v1/subscriptions/{subscription['id']}/cancel")
    site.pass_time(73 * HOUR)
    site.finance.post(f"/v1/cases/{site.open_cases()[0]['id']}/resolve", outcome="not_billed", note="A guess")
    assert erase(site).exit_code == 0
    statement = imported(site, line(site.payments_of(subscription)[0], date="2027-01-15"), gateway="link")
    site.finance.post(f"/v1/cases/{site.open_cases()[0]['id']}/undo", note="It is on the statement")
    assert reversals(site) == [("proposed", "charged_after_cancellation")]
    undo(site, statement)
    assert reversals(site) == [("dismissed", "charged_after_cancellation")]


@pytest.mark.only_on("sqlite")
def test_erasure_asks_first(site):
    payment = site.billed()
    assert site.command("subscribers", "erase", NUMBER, input="n\n").exit_code == 1
    assert site.reread(payment)["msisdn"] == NUMBER


@pytest.mark.parametrize("erased", ["+4791000001", "+3584791000001"])
def test_a_number_that_holds_the_erased_one_or_is_held_by_it_is_not_touched(site, erased):
    (kept,) = {"+4791000001", "+3584791000001"} - {erased}
    for msisdn in (kept, erased):
        site.shop.post(
            "/v1/messages", gateway="nrs", msisdn=msisdn, text=f"Til {msisdn[:-10]} {msisdn[-10:]}"
        )
        site.pass_time(2)
        if msisdn == kept:
            before = dump(site)

    assert site.command("subscribers", "erase", erased, "--yes").exit_code == 0

    after = dump(site)
    assert {message["msisdn"] for message in site.shop.all("/v1/messages")} == {kept, None}
    for table in ("messages", "events", "callbacks"):
        assert before[table] and set(before[table]) <= set(after[table]), table
