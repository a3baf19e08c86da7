import pytest

from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.members import (
    OTHER,
    bill_through,
    bill_with_fault,
    bind_paper,
    charges,
    history,
    link_report,
    live,
    member,
    reversals,
    sign_up_by_code,
    text,
)
from tests.support.site import DAY, HOUR, NUMBER
from tests.support.statements import imported, line, undo


@pytest.fixture
def paid_twice(site):
    """The one that is proposed, and the other."""
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    subscription = member(site, gateway="link")
    site.bill_on("2027-01-15")
    del site.world.subscribers.fates[NUMBER]
    site.bill_on("2027-01-16")
    payments = site.payments_of(subscription)
    link_report(site, payments[0], 1001)
    assert reversals(site) == [("proposed", "period_paid_twice")]
    return payments


def test_refunding_the_other_payment_dismisses_the_proposal_until_that_refund_is_dropped(site, paid_twice):
    refund = site.shop.post(f"/v1/payments/{paid_twice[1]['id']}/reversal")
    assert reversals(site) == [("approved", "requested"), ("dismissed", "period_paid_twice")]
    site.finance.post(f"/v1/reversals/{refund['id']}/dismiss")
    assert reversals(site) == [("dismissed", "requested"), ("proposed", "period_paid_twice")]


@pytest.mark.only_on("sqlite")
def test_an_undelivered_charge_that_is_no_longer_paid_twice_waits_for_its_case(site):
    site.world.subscribers.fates[NUMBER] = Fate.UNREACHABLE
    subscription = member(site, gateway="link", text="Takk")
    site.bill_on("2027-01-15")
    del site.world.subscribers.fates[NUMBER]
    site.bill_on("2027-01-16")
    disputed, retry = site.payments_of(subscription)
    imported(site, line(disputed, date="2027-01-15"), gateway="link")
    assert reversals(site) == [("proposed", "period_paid_twice")]
    site.shop.post(f"/v1/payments/{retry['id']}/reversal")
    assert ("dismissed", "period_paid_twice") in reversals(site)
    (case,) = site.open_cases(kind="conflicting_evidence")
    site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="billed", note="The operator confirms it")
    assert ("proposed", "billed_not_delivered") in reversals(site)


def test_a_renewal_decided_not_billed_and_then_reported_billed_is_not_tried_again(site):
    subscription = member(site, gateway="link")
    bill_with_fault(site, "2027-01-15", Fault.LOST_REPORT)
    site.pass_time(3 * DAY)
    site.finance.post(
        f"/v1/cases/{site.open_cases()[0]['id']}/resolve", outcome="not_billed", note="No trace"
    )
    link_report(site, site.payments_of(subscription)[0], 1001)
    site.bill_on("2027-01-19")
    bill_through(site, "2027-02-16")
    assert charges(site) == [("01-15", 9900), ("02-15", 9900)]
    assert "already_paid" in [entry["refusal"] for entry in history(site)]


@pytest.mark.only_on("sqlite")
def test_a_replaced_subscriptions_charge_that_turns_out_billed_is_proposed(site):
    older = member(site, gateway="link")
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.bill_on("2027-01-15")
    del site.world.subscribers.fates[NUMBER]
    sign_up_by_code(site)
    link_report(site, site.payments_of(older)[0], 1001)
    assert reversals(site) == [("proposed", "period_paid_twice")]


@pytest.mark.only_on("sqlite")
def test_an_order_that_arrives_after_the_stop_that_followed_it_buys_nothing(site):
    bind_paper(site)
    text(site, "AVIS", delay_seconds=HOUR)
    text(site, "STOPP")
    site.pass_time(HOUR)
    assert charges(site) == live(site) == []


@pytest.mark.only_on("sqlite")
def test_a_renewal_above_the_present_cap_waits_and_the_dry_run_says_why(site, start):
    member(site)
    member(site, msisdn=OTHER, amount=100)
    stricter = start({"merchants": {"acme": {"max_amount": 5000}}}, seed=1)
    stricter.bill_on("2027-01-15")
    assert [booking.amount for booking in stricter.world.books] == [100]
    assert [case["kind"] for case in stricter.open_cases()] == ["above_max_amount"]
    assert f"refused: {NUMBER}, Nettavisen" in stricter.command("bill", "--dry-run").stdout
    site.bill_on("2027-01-16")
    assert charges(site) == [("01-16", 9900)]


@pytest.mark.only_on("sqlite")
def test_undoing_a_decision_holds_back_the_retry_until_the_renewal_is_decided_again(site):
    member(site, gateway="link")
    site.world.faults.rates = {Fault.LOST_REQUEST: 1}
    site.bill_on("2027-01-15")
    site.pass_time(3 * DAY)
    case = f"/v1/cases/{site.open_cases()[0]['id']}"
    site.finance.post(f"{case}/resolve", outcome="not_billed", note="A guess")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill_on("2027-01-19")
    site.finance.post(f"{case}/undo", note="It was only a guess")
    site.world.faults.rates = {}
    site.pass_time(60)
    site.bill_on("2027-01-20")
    assert charges(site) == []
    site.finance.post(f"{case}/resolve", outcome="not_billed", note="It is on no statement")
    site.bill_on("2027-01-21")
    assert charges(site) == [("01-21", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_retry_that_a_wrong_statement_held_back_is_made_once_that_is_undone(site):
    subscription = member(site, gateway="link")
    bill_with_fault(site, "2027-01-15", Fault.LOST_REQUEST)
    site.pass_time(3 * DAY)
    case = f"/v1/cases/{site.open_cases()[0]['id']}"
    site.finance.post(f"{case}/resolve", outcome="not_billed", note="It is on no statement")
    wrong = imported(site, line(site.payments_of(subscription)[0], date="2027-01-15"), gateway="link")
    site.bill_on("2027-01-19")
    assert charges(site) == []
    undo(site, wrong)
    site.bill_on("2027-01-20")
    assert charges(site) == [("01-20", 9900)]
