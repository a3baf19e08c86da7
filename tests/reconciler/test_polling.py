"""Target365 holds a poll for as long as its customer has not answered."""

import threading
from contextlib import contextmanager
from unittest import mock

import pytest

from reconciler.inbox.processing import process_inbox
from reconciler.polling import check_due_payments
from sandbox.faults import Fault
from tests.support.processes import eventually
from tests.support.site import number_with


def waiting_customers(site, count):
    payments = [site.pay(msisdn=f"+47980{n:05}", sms_confirmation=True) for n in range(count)]
    site.sandbox.target365.block_seconds = 600
    site.clock.advance(seconds=2)
    return payments


@contextmanager
def polling(site):
    job = threading.Thread(target=check_due_payments, args=[site.runtime, site.runtime.gateways["strex"]])
    job.start()
    try:
        yield
    finally:
        site.runtime.stopping.set()
        site.sandbox.target365.block_seconds = 0
        job.join()


def test_waiting_customers_leave_connections_for_a_charge_that_is_ready(start):
    site = start({"gateways": {"strex": {"connections": 4}}})
    waiting_customers(site, 12)
    # With no poll ever cut short, only a free connection can get the charge through.
    with mock.patch("reconciler.polling._GLANCE_SECONDS", 600), polling(site):
        payment = site.pay()
        site.clock.advance(seconds=2)
        eventually(lambda: site.reread(payment)["status"] == "billed")


@pytest.mark.only_on("sqlite")
def test_the_last_of_a_crowd_is_billed_though_the_others_never_answer(start):
    site = start({"gateways": {"strex": {"connections": 4, "timeout_seconds": 45}}})
    *others, last = waiting_customers(site, 8)
    site.sandbox.text(last["msisdn"], "2002", "OK")
    strex = site.runtime.gateways["strex"]
    with (
        mock.patch("reconciler.polling._GLANCE_SECONDS", 0.3),
        mock.patch.object(strex, "poll", wraps=strex.poll) as poll,
        polling(site),
    ):
        eventually(lambda: site.reread(last)["status"] == "billed")
    assert [call.args[1] for call in poll.call_args_list[:6]] == [0.3] * 6
    assert {site.reread(payment)["status"] for payment in others} == {"pending"}


@pytest.mark.only_on("sqlite")
def test_an_ok_is_noticed_within_seconds_for_as_long_as_it_may_come(site):
    payment = site.pay(sms_confirmation=True)
    site.pass_time(2, 10, 60, 120)
    site.sandbox.text(payment["msisdn"], "2002", "OK")
    site.pass_time(5)
    assert site.reread(payment)["status"] == "billed"


@pytest.mark.only_on("sqlite")
def test_a_round_of_polls_ends_though_the_crowd_keeps_falling_due(start):
    site = start({"gateways": {"strex": {"connections": 1}}})
    waiting_customers(site, 5)
    site.sandbox.target365.block_seconds = 0
    strex = site.runtime.gateways["strex"]
    poll = strex.poll
    strex.poll = lambda *arguments: (site.clock.advance(seconds=2), poll(*arguments))[1]
    assert check_due_payments(site.runtime, strex) == 11


def test_a_premium_sms_is_not_polled_before_its_report_can_have_been_read(site):
    lost, reported = site.pay(text="Takk", msisdn=number_with(Fault.LOST_REPORT)), site.pay(text="Takk")

    def polls_after(seconds):
        site.clock.advance(seconds=seconds)
        return check_due_payments(site.runtime, site.runtime.gateways["strex"])

    assert polls_after(9) == 0
    site.sandbox.tick()
    assert polls_after(2) == 0
    process_inbox(site.runtime)
    assert polls_after(0) == 1
    assert [site.reread(one)["status"] for one in (lost, reported)] == ["billed", "billed"]
