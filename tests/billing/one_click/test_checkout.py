"""A basket's own total, giving up, and what the customer is told."""

import pytest
import requests

from billing.facts import FailureCode
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.billing.one_click.test_one_click import RECURRING, put_config
from tests.support.books import hear, unknown
from tests.support.members import bind_paper, charges, live, reversals, text
from tests.support.moving import told
from tests.support.site import DAY, NUMBER, at_once, number_with

sqlite_only = pytest.mark.only_on("sqlite")
GIVEN_BACK = [("completed", "payment_canceled")]


def checking_out(site, key=None, **fields):
    body = {"method": "one_click", "config": "news"} | fields
    return site.shop.request("POST", "/v1/payments", key=key, json=body)


def pays(payment, msisdn=NUMBER):
    with requests.Session() as session:
        session.trust_env = False
        session.post(payment["redirect_url"], {"msisdn": msisdn}, allow_redirects=False).raise_for_status()


def cancel(site, payment):
    return site.shop.request("POST", f"/v1/payments/{payment['id']}/cancel")


def kept(site):
    site.pass_time(5, 2, 10, 60, 300)
    return sum(amount for _, amount in charges(site))


def test_each_basket_has_its_own_total_and_keeps_it(site):
    put_config(site)
    first, second = (checking_out(site, str(amount), amount=amount).json() for amount in (12950, 500))
    put_config(site, description="Annet", amount=700)
    calls = len(site.world.requests)
    assert checking_out(site, "500", amount=500).json() == second
    assert len(site.world.requests) == calls
    pays(first), pays(second, "+4791000001")
    site.pass_time(5, 2)
    assert [site.moved(one) for one in (first, second)] == [[12950], [500]]
    assert (site.reread(first)["status"], site.reread(first)["config"], site.open_cases()) == (
        "billed",
        "news",
        [],
    )


@sqlite_only
def test_an_own_total_is_refused_above_the_cap_and_where_it_recurs(site):
    put_config(site)
    assert "cap" in checking_out(site, amount=10**7).text
    put_config(site, **RECURRING)
    assert [checking_out(site, amount=amount).status_code for amount in (500, 1000)] == [422, 201]


@pytest.mark.parametrize("pays_first", [True, False])
@pytest.mark.parametrize("recurring", [{}, RECURRING], ids=["once", "recurring"])
def test_a_canceled_page_that_is_paid_is_given_back_whatever_the_approvals(start, pays_first, recurring):
    site = start({"merchants": {"acme": {"second_approval_above": 0, "notices": {"receipt": True}}}})
    put_config(site, **recurring)
    payment = checking_out(site).json()
    if pays_first:
        pays(payment)
    site.clock.advance(seconds=1)
    canceled = cancel(site, payment).json()
    assert (canceled["status"], canceled["failure_code"], canceled["retryable"]) == (
        "failed",
        "canceled",
        False,
    )
    if not pays_first:
        site.pass_time(3600)
        assert site.reread(payment)["failure_code"] == "canceled"
        pays(payment)
        site.pass_time(900)
    assert (kept(site), reversals(site), live(site), site.shop.all("/v1/messages")) == (0, GIVEN_BACK, [], [])
    events = [row for row in site.shop.all("/v1/events")[::-1] if row["type"].startswith("payment.")]
    assert sorted(row["data"]["status"] for row in events) == [
        "billed",
        "failed",
        "requires_action",
        "reversed",
    ]
    assert all(row["data"]["canceled_at"] for row in events[1:])
    assert cancel(site, payment).json()["status"] == "reversed"
    assert site.ledger_problems() == []


def test_a_code_cannot_be_used_after_a_cancellation(site):
    subscription = site.subscribe(consent="otp")
    payment = {"id": subscription["first_payment_id"]}
    assert {answer.json()["failure_code"] for answer in at_once(3, lambda _: cancel(site, payment))} == {
        "canceled"
    }
    assert site.shop.post(f"/v1/payments/{payment['id']}/confirm", code="1234")["status"] == "failed"
    assert (kept(site), live(site), reversals(site)) == (0, [], [])


def test_a_sign_up_whose_ok_comes_after_a_cancellation_begins_nothing(site):
    subscription = site.subscribe(consent="sms")
    assert cancel(site, {"id": subscription["first_payment_id"]}).json()["status"] == "pending"
    text(site, "OK", "strex")
    assert (kept(site), live(site), reversals(site)) == (0, [], GIVEN_BACK)
    assert len(charges(site)) == 2


@sqlite_only
def test_a_queued_payment_never_leaves(site):
    payment = site.pay(msisdn=number_with(Fault.THROTTLED))
    assert cancel(site, payment).json()["failure_code"] == "canceled"
    site.pass_time(2, 10, 60)
    assert site.moved(payment) == []


@pytest.mark.parametrize(("fault", "moved"), [(Fault.LOST_REQUEST, []), (Fault.LOST_REPLY, [4900, -4900])])
def test_a_call_in_doubt_is_no_failure_and_is_not_sent_again(site, fault, moved):
    payment = site.pay(msisdn=number_with(fault))
    assert cancel(site, payment).json()["status"] == "pending"
    site.pass_time(2, 10, 60, 60, 300)
    assert site.moved(payment) == moved


@pytest.mark.parametrize("method", ["direct", "otp"])
@pytest.mark.parametrize(("rate", "status", "moved"), [(0, "reversed", [4900, -4900]), (1, "failed", [])])
def test_a_call_that_is_out_is_no_failure_until_it_is_turned_away(
    site, monkeypatch, method, rate, status, moved
):
    http, answers = site.runtime.gateways["strex"].http, []
    request, waiting = http.request, method == "otp" and site.pay(method="otp")

    def cancel_first(*arguments, **options):
        monkeypatch.setattr(http, "request", request)
        answers.append(cancel(site, site.finance.all("/v1/payments")[0]).json())
        return request(*arguments, **options)

    monkeypatch.setattr(http, "request", cancel_first)
    site.world.faults.rates = {Fault.THROTTLED: rate}
    if waiting:
        site.shop.request("POST", f"/v1/payments/{waiting['id']}/confirm", json={"code": "1234"})
    else:
        site.pay()
    site.world.faults.rates = {}
    site.pass_time(2, 10, 60, 300)
    (payment,) = answers
    assert (payment["status"], site.reread(payment)["status"], site.moved(payment)) == (
        "pending",
        status,
        moved,
    )


@sqlite_only
def test_an_unknown_outcome_stays_unknown_and_is_refunded_by_hand_if_billed(site):
    payment = unknown(site)
    assert cancel(site, payment).json()["status"] == "unknown"
    hear(site, payment)
    site.pass_time(1)
    assert reversals(site) == [("manual", "payment_canceled")]


@sqlite_only
def test_what_is_billed_or_not_the_merchants_to_give_up_is_refused(site):
    site.subscribe(msisdn=number_with(Fate.SLOW))
    site.bill()
    (renewal,) = site.shop.all("/v1/payments")
    codes = [cancel(site, one).json()["code"] for one in (renewal, told(site), site.billed())]
    assert codes == ["not_cancelable", "not_cancelable", "payment_billed"]
    assert site.rival.request("POST", f"/v1/payments/{renewal['id']}/cancel").status_code == 404


@sqlite_only
def test_a_failure_says_whether_to_try_again_and_has_words(site):
    rows = {row["code"]: row for row in site.shop.all("/v1/failure-codes")}
    assert set(rows) == set(FailureCode)
    assert all(len(set(row["texts"].values())) == 3 for row in rows.values())
    payments = [
        site.pay(msisdn=number) for number in (*map(number_with, (Fate.NO_FUNDS, Fate.BARRED)), NUMBER)
    ]
    site.pass_time(2)
    assert [site.reread(one)["retryable"] for one in payments] == [True, False, None]


def test_reading_a_waiting_payment_brings_its_poll_forward_but_not_without_end(site):
    put_config(site)
    payment = checking_out(site).json()
    site.pass_time(DAY / 24 / 3)

    def polls_after(reads):
        before = len(site.world.requests)
        for _ in range(reads):
            site.shop.get(f"/v1/payments/{payment['id']}")
            site.settle()
        return len(site.world.requests) - before

    assert polls_after(10) == 1
    pays(payment)
    site.pass_time(2, 2)
    assert site.reread(payment)["status"] == "billed"


@sqlite_only
@pytest.mark.parametrize("cancels_first", [True, False])
def test_undoing_a_decision_does_not_bring_a_canceled_sign_up_back(site, cancels_first):
    bind_paper(site, gateway="link")
    text(site, "AVIS", msisdn=number_with(Fate.BILLED_WITHOUT_WORD))
    site.pass_time(4 * DAY)
    (payment,), (case,) = site.shop.all("/v1/payments"), site.open_cases()
    steps = [
        lambda: cancel(site, payment).raise_for_status(),
        lambda: site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="not_billed", note="Asked"),
    ]
    for step in steps if cancels_first else steps[::-1]:
        step()
    site.finance.post(f"/v1/cases/{case['id']}/undo", note="Wrong one")
    assert (site.reread(payment)["status"], live(site)) == ("unknown", [])
