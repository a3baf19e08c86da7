from datetime import date, timedelta

import pytest

from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.members import link_report
from tests.support.site import DAY, NUMBER


def bill_daily(site, days):
    today = site.runtime.local_day()
    for offset in range(days):
        site.bill_on(today + timedelta(offset))


def attempt_days(site, subscription):
    return [row["created_at"][5:10] for row in site.payments_of(subscription)]


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_passing_cause_is_tried_again_after_1_3_and_7_days(site, gateway):
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    subscription = site.subscribe(gateway=gateway)
    bill_daily(site, 10)
    assert attempt_days(site, subscription) == ["01-11", "01-12", "01-14", "01-18"]
    late = site.subscription(subscription)
    assert (late["status"], late["unpaid_periods"], late["next_charge_on"]) == ("past_due", 1, "2027-02-11")

    del site.world.subscribers.fates[NUMBER]
    site.bill_on("2027-02-11")
    paid = site.subscription(subscription)
    assert (paid["status"], paid["unpaid_periods"], paid["failure_code"]) == ("active", 0, None)


@pytest.mark.only_on("sqlite")
def test_retries_stay_within_the_period_and_three_unpaid_periods_cancel(site):
    site.world.subscribers.fates[NUMBER] = Fate.OVER_LIMIT
    subscription = site.subscribe(interval="weekly")
    bill_daily(site, 23)
    days = ["11", "12", "14", "18", "19", "21", "25", "26", "28"]
    assert attempt_days(site, subscription) == [f"01-{day}" for day in days]
    assert site.subscription(subscription)["cancel_reason"] == "unpaid"


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("fate", [Fate.BARRED, Fate.NO_SUCH_SUBSCRIBER, Fate.TOO_YOUNG, Fate.REJECTS, None])
def test_a_lasting_cause_cancels_at_once(site, fate):
    site.world.subscribers.fates[NUMBER] = fate or Fate.BILLED
    subscription = site.subscribe(consent_id=None if fate else "never-given")
    site.bill_on("2027-01-11")
    assert site.subscription(subscription)["cancel_reason"] == "lasting_failure"


@pytest.mark.only_on("sqlite")
def test_dunning_follows_the_merchants_settings(start):
    rules = {"retry_after_days": [2], "max_unpaid_periods": 1, "cancel_on": []}
    site = start(
        {
            "merchants": {
                "acme": {"renewals": rules, "notices": {"renewal_failed": "Fikk ikke trukket {price}"}}
            }
        }
    )
    site.world.subscribers.fates[NUMBER] = Fate.TOO_YOUNG
    subscription = site.subscribe()
    bill_daily(site, 5)
    assert attempt_days(site, subscription) == ["01-11", "01-13"]
    assert site.subscription(subscription)["cancel_reason"] == "unpaid"
    assert [text[:20] for text in site.texts_to()] == ["Fikk ikke trukket 49"] * 2


def test_a_fault_of_ours_uses_up_no_attempt_and_cancels_nobody(site):
    subscription = site.subscribe(interval="weekly")
    right_key, site.sandbox.target365.access.api_key = site.sandbox.target365.access.api_key, "another"
    for offset in range(0, 29, 2):
        site.bill_on(date(2027, 1, 11) + timedelta(offset))
        site.pass_time(900)
    unharmed = site.subscription(subscription)
    assert (unharmed["status"], unharmed["unpaid_periods"]) == ("active", 0)
    assert [case["kind"] for case in site.open_cases()] == ["gateway_credentials"]

    site.sandbox.target365.access.api_key = right_key
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    site.clock.advance(days=1)
    bill_daily(site, 5)
    declined = [row for row in site.payments_of(subscription) if row["failure_code"] == "insufficient_funds"]
    assert [row["created_at"][5:10] for row in declined] == ["02-09", "02-10", "02-11"]


def test_cancelling_after_a_failed_renewal_stops_the_retries(site):
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    subscription = site.subscribe()
    site.bill_on("2027-01-11")
    site.shop.post(f"/v1/subscriptions/{subscription['id']}/cancel")
    for day in ("2027-01-12", "2027-01-14", "2027-01-18", "2027-02-11"):
        site.bill_on(day)
    assert len(site.sandbox.target365.transactions.by_id) == 1


def test_an_open_attempt_blocks_retries_of_its_period_but_not_the_next_period(site):
    subscription = site.subscribe(gateway="link", interval="weekly")
    site.world.faults.rates = {Fault.LOST_REPORT: 1}
    site.bill()
    site.world.faults.rates = {}
    bill_daily(site, 8)
    payments = site.payments_of(subscription)
    assert [(row["period"], row["status"]) for row in payments] == [
        ("2027-01-11", "unknown"),
        ("2027-01-18", "billed"),
    ]

    link_report(site, payments[0], 2202)
    site.bill_on("2027-01-19")
    assert site.subscription(subscription)["status"] == "active"
    assert len(site.payments_of(subscription)) == 2


def test_a_renewal_decided_not_billed_is_tried_again(site):
    subscription = site.subscribe(gateway="link")
    site.world.faults.rates = {Fault.LOST_REQUEST: 1}
    site.bill()
    site.world.faults.rates = {}
    site.pass_time(3 * DAY)
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="not_billed", note="LINK has no trace of it")
    site.bill_on("2027-01-15")
    assert [row["status"] for row in site.payments_of(subscription)] == ["failed", "billed"]


@pytest.fixture
def paid_at_second_attempt(site):
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    subscription = site.subscribe(gateway="link")
    site.bill_on("2027-01-11")
    del site.world.subscribers.fates[NUMBER]
    site.bill_on("2027-01-12")
    return subscription


def test_a_late_failure_of_the_first_attempt_leaves_the_period_paid(site, paid_at_second_attempt):
    link_report(site, site.payments_of(paid_at_second_attempt)[0], 2202)
    site.bill_on("2027-01-14")
    assert site.subscription(paid_at_second_attempt)["status"] == "active"
    assert [row["status"] for row in site.payments_of(paid_at_second_attempt)] == ["failed", "billed"]


def test_a_period_paid_twice_is_proposed_for_reversal(site, paid_at_second_attempt):
    first = site.payments_of(paid_at_second_attempt)[0]
    link_report(site, first, 1001)
    (reversal,) = site.shop.all("/v1/reversals")
    assert (reversal["payment_id"], reversal["reason"]) == (first["id"], "period_paid_twice")
    assert site.ledger_problems() == []


def test_a_queued_retry_is_withdrawn_when_the_first_attempt_turns_out_billed(site):
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    subscription = site.subscribe(gateway="link")
    site.bill_on("2027-01-11")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill_on("2027-01-12")
    link_report(site, site.payments_of(subscription)[0], 1001)
    site.world.faults.rates = {}
    site.pass_time(30)
    site.bill_on("2027-01-14")
    assert [row["failure_code"] for row in site.payments_of(subscription)] == [None, "canceled"]
    assert len(site.sandbox.link.messages) == 1
