"""One failure takes no batch with it, and a stop catches what has not left."""

import threading
from collections import Counter
from unittest import mock

import pytest

from billing.errors import DatabaseUnavailable
from billing.payments import charging
from sandbox.faults import Fault
from tests.support.holds import bring, charged, numbers
from tests.support.members import OTHER, bind_paper, charges, live, member, reversals, text
from tests.support.site import DAY, HOUR, NUMBER

on_sqlite = pytest.mark.only_on("sqlite")


def statuses(site):
    return Counter(row["status"] for row in site.shop.all("/v1/payments"))


def test_when_a_commit_fails_unstarted_calls_are_dropped_and_replies_are_kept(start):
    site = start({"gateways": {"link": {"connections": 2}}})
    site.world.faults.rates[Fault.THROTTLED] = 1
    payments = [site.pay(gateway="link", msisdn=number) for number in numbers(8)]
    site.world.faults.rates = {Fault.LOST_REPORT: 1}
    site.clock.advance(seconds=2)
    gateway, has_failed, is_first = site.runtime.gateways["link"], threading.Event(), iter([True])
    charge = gateway.charge

    def slowly(charges):
        if not next(is_first, False):
            has_failed.wait(10)
            threading.Event().wait(0.2)
        return charge(charges)

    def outage(*_):
        has_failed.set()
        raise DatabaseUnavailable("it is gone")

    failing = mock.patch.object(charging, "lock_payments", outage)
    with mock.patch.object(gateway, "charge", slowly), failing, pytest.raises(DatabaseUnavailable):
        charging.send_due_payments(site.runtime, gateway)
    site.sandbox.tick()
    assert 1 <= len(charged(site)) <= 3
    site.pass_time(600, 2)
    assert charged(site) == numbers(8)
    assert all(site.reread(payment)["gateway_ref"] for payment in payments)


@on_sqlite
@pytest.mark.parametrize("gateway", ["link", "strex"])
def test_a_gateway_that_answers_503_leaves_few_renewals_in_doubt(start, gateway):
    site = start({"gateways": {gateway: {"connections": 4}, "link": {"connections": 4, "auth": "basic"}}})
    bring(site, 120, options=["--gateway", gateway])
    site.world.outages.add({"strex": "target365"}.get(gateway, gateway))
    site.bill_on("2027-01-15")
    for _ in range(8):
        site.pass_time(150)
        site.bill()
    site.world.outages.clear()
    for hour in (12, 13):
        site.bill_on("2027-01-15", hour)
    site.pass_time(4 * DAY)
    assert 0 < statuses(site)["unknown"] <= 25
    assert len(set(charged(site))) == len(charged(site)) == 120 - statuses(site)["unknown"]


@on_sqlite
def test_a_run_starts_small_and_grows(site):
    bring(site, 150, options=["--gateway", "link"])
    gateway = site.runtime.gateways["link"]
    with mock.patch.object(gateway, "charge", wraps=gateway.charge) as calls:
        site.bill_on("2027-01-15")
    assert [len(call.args[0]) for call in calls.call_args_list] == [10, 20, 40, 80]


@pytest.mark.parametrize("by_keyword", [False, True])
@pytest.mark.parametrize(("words", "count"), [("STOPP", 0), ("STOPP AVIS", 1)])
def test_a_gift_that_waits_is_not_sent_after_a_stop_of_everything(site, by_keyword, words, count):
    bind_paper(site, word="GAVE", interval=None, description="Gave")
    bind_paper(site)
    member(site, gateway="link", next_charge_on="2027-02-15")
    site.world.faults.rates[Fault.THROTTLED] = 1
    text(site, "GAVE") if by_keyword else site.pay(gateway="link")
    text(site, words)
    site.world.faults.rates.clear()
    site.pass_time(120, 2)
    assert len(charges(site)) == count
    text(site, "GAVE")
    site.billed()
    assert len(charges(site)) == count + 2


def test_a_call_that_a_crash_left_without_a_reply_counts_as_made_after_a_stop(start):
    site = start({"gateways": {"strex": {"connections": 1}}})
    member(site)
    gateway = site.runtime.gateways["strex"]
    charge = gateway.charge

    def stop_and_crash(charges):
        site.clock.advance(seconds=0.5)
        site.shop.post(f"/v1/subscribers/{NUMBER}/stop")
        charge(charges)
        raise KeyboardInterrupt

    with mock.patch.object(gateway, "charge", stop_and_crash), pytest.raises(KeyboardInterrupt):
        site.bill_on("2027-01-15")
    site.pass_time(130, 2, 10)
    assert reversals(site) == [("proposed", "charged_after_cancellation")]


@on_sqlite
@pytest.mark.parametrize("stop_is_late_by", [0, 8, 60])
def test_a_sign_up_ten_seconds_after_a_stop_renews(site, stop_is_late_by):
    bind_paper(site, gateway="strex")
    text(site, "AVIS", "strex")
    site.sandbox.text(NUMBER, "2002", "STOPP", delay_seconds=stop_is_late_by)
    site.pass_time(0, 0, 0) if not stop_is_late_by else None
    site.clock.advance(seconds=10)
    site.sandbox.text(NUMBER, "2002", "AVIS", delay_seconds=70)
    site.pass_time(0, 55, 20, 2, HOUR)
    site.bill_on("2027-02-11")
    assert (len(charges(site)), [row["status"] for row in live(site)]) == (2, ["active"])


@pytest.mark.parametrize(
    ("ids", "cases"), [(["a", "a"], []), (["a$0", "a$1"], []), (["a", "b"], ["duplicate"])]
)
def test_two_billed_reports_with_other_message_ids_are_two_charges(site, ids, cases):
    site.world.faults.rates[Fault.LOST_REPORT] = 1
    payment = site.pay(gateway="link", msisdn=OTHER)
    for message_id in ids:
        site.call_back("link", json={"refId": payment["id"], "id": message_id, "resultCode": 1001})
    site.pass_time(2)
    assert (site.reread(payment)["status"], [case["kind"] for case in site.open_cases()]) == ("billed", cases)
