"""A worker freezes, its lease runs out, another takes over, and then the first one wakes."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from billing.clock import Clock
from billing.payments.charging import send_due_payments
from billing.store.claims import LEASE
from reconciler.polling import check_due_payments
from sandbox.faults import Fault
from service.wiring import new_runtime
from tests.faults.gate import Gate, is_charge
from tests.support.processes import PATIENCE_SECONDS
from tests.support.site import HOUR, number_with

PAST_THE_LEASE = (LEASE.total_seconds() + 1, 2, 10)


class FreezingClock(Clock):
    """Freezes the worker between announcing a call and making it."""

    def __init__(self, clock):
        self.now = clock.now
        self.frozen, self.woken = threading.Event(), threading.Event()

    def wait_until(self, moment):
        self.frozen.set()
        self.woken.wait(PATIENCE_SECONDS)


@pytest.fixture
def worker():
    with ThreadPoolExecutor(1) as pool:
        yield lambda job, runtime, gateway: pool.submit(job, runtime, runtime.gateways[gateway])


def queued_payment(site, gateway):
    payment = site.pay(gateway=gateway, msisdn=number_with(Fault.THROTTLED))
    site.clock.advance(seconds=2)
    return payment


@pytest.mark.parametrize(
    ("gateway", "status", "moved"), [("strex", "billed", [4900]), ("link", "unknown", [])]
)
def test_a_worker_that_wakes_before_its_call_does_not_make_it(site, worker, gateway, status, moved):
    payment, gate, clock = queued_payment(site, gateway), Gate(site.sandbox), FreezingClock(site.clock)
    with closing(new_runtime(site.runtime.settings, clock)) as other_node:
        stalled = worker(send_due_payments, other_node, gateway)
        assert clock.frozen.wait(PATIENCE_SECONDS)
        site.pass_time(*PAST_THE_LEASE)
        clock.woken.set()
        stalled.result()
    site.pass_time(2, 73 * HOUR)
    assert (site.reread(payment)["status"], site.moved(payment)) == (status, moved)
    assert len(gate.charge_calls) == len(moved)


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_worker_that_wakes_with_an_old_reply_overwrites_nothing(site, worker, gateway):
    payment, gate = queued_payment(site, gateway), Gate(site.sandbox)
    with gate.holding(is_charge, at_most=1):
        stalled = worker(send_due_payments, site.runtime, gateway)
        gate.wait_for(1)
        site.pass_time(*PAST_THE_LEASE)
        settled = site.reread(payment)
        assert settled["status"] == "billed"
    stalled.result()
    site.pass_time(2, HOUR)
    assert (site.reread(payment), len(gate.charge_calls)) == (settled, 1)
    assert (site.totals()["gross"], site.ledger_problems()) == (4900, [])


def test_a_worker_that_wakes_with_an_old_denial_does_not_send_again(site, worker):
    payment, gate = site.pay(msisdn=number_with(Fault.LOST_REQUEST)), Gate(site.sandbox)
    site.clock.advance(seconds=61)
    with gate.holding(lambda request: request.method == "GET", at_most=1):
        stalled = worker(check_due_payments, site.runtime, "strex")
        gate.wait_for(1)  # the gateway has said that it does not know the id
        site.pass_time(PAST_THE_LEASE[0])
        assert len(gate.charge_calls) == 1
    stalled.result()
    site.pass_time(2, HOUR)
    assert (site.reread(payment)["status"], site.moved(payment)) == ("billed", [4900])
    assert len(gate.charge_calls) == 1
