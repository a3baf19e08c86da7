"""The clock is set back a day, under each kind of work that waits."""

import threading
import time
from datetime import UTC, datetime, timedelta

import pytest

from billing.clock import Clock
from billing.payments.tables import Payment
from billing.store.claims import LEASE, claim_due
from sandbox.faults import Fault
from service import scheduler
from service.jobs import Job
from service.operations.clock_watch import follow_clock
from service.operations.heartbeat import HeartbeatWriter
from tests.support.processes import eventually, status_of
from tests.support.receiver import receiving
from tests.support.site import NUMBER, number_with

DAY = timedelta(days=1)


def set_back(site, step=DAY):
    site.clock._now -= step


@pytest.mark.only_on("sqlite")
def test_a_rate_limited_account_goes_on_sending_at_its_rate(start):
    site = start({"gateways": {"link": {"rate_limit": 2}}})
    site.pay(gateway="link")
    set_back(site)
    began = site.clock.now()
    payments = [site.pay(gateway="link") for _ in range(3)]
    assert site.clock.now() - began == timedelta(seconds=1)
    site.pass_time(2)
    assert [site.moved(payment) for payment in payments] == [[4900]] * 3


@pytest.mark.parametrize("step", [DAY, timedelta(hours=1)])
def test_queued_work_and_retries_go_on_and_a_chosen_time_stays(start, step):
    with receiving() as receiver:
        site = start({"merchants": {"acme": receiver.settings}})
        receiver.answer_with(500)
        refunded = site.billed()
        site.shop.post(f"/v1/payments/{refunded['id']}/reversal")
        in_doubt = site.pay(msisdn=number_with(Fault.LOST_REQUEST))
        later = (site.clock.now() + timedelta(seconds=10)).isoformat()
        site.shop.post("/v1/messages", msisdn=NUMBER, text="Senere", send_at=later)
        receiver.answer_with(204)

        set_back(site, step)
        site.pass_time(0, 2, 10, 60, 300, 2, 10)

        assert site.moved(refunded) == [4900, -4900]
        assert (site.reread(in_doubt)["status"], site.moved(in_doubt)) == ("billed", [4900])
        assert site.shop.all("/v1/events", webhook_status="pending") == []
        assert "Senere" not in site.texts_to()
        assert site.ledger_problems() == []


@pytest.mark.parametrize("is_taken_before", [True, False])
def test_a_lease_keeps_its_full_time_and_no_more(site, is_taken_before):
    payment = site.pay()
    site.clock.advance(seconds=10)
    follow_clock(site.runtime)
    with site.runtime.db.write() as tx:
        assert claim_due(tx, Payment, now=site.clock.now(), limit=1, due="check_at")
        set_back(site)
        if not is_taken_before:
            tx.update(Payment, check_at=site.clock.now() + LEASE)

    assert (follow_clock(site.runtime), follow_clock(site.runtime)) == (is_taken_before, 0)
    with site.runtime.db.read() as tx:
        assert tx.get(Payment, payment["id"]).check_at == site.clock.now() + LEASE


@pytest.mark.only_on("sqlite")
def test_a_scheduler_that_died_does_not_look_alive(site):
    HeartbeatWriter(site.runtime).beat()
    set_back(site)
    assert status_of(f"{site.url}/readyz") == 503


def test_no_thread_sleeps_through_the_day():
    began = time.monotonic()
    Clock().wait_until(Clock().now() + DAY)
    assert time.monotonic() - began < 60


@pytest.mark.only_on("sqlite")
def test_the_timer_goes_on(site, monkeypatch):
    is_set_back, runs_after = threading.Event(), []

    class Wall(datetime):
        @classmethod
        def now(cls, zone=UTC):
            return datetime.now(zone) - DAY * is_set_back.is_set()

    def run():
        runs_after.append(is_set_back.is_set())
        is_set_back.set()

    for module in ("service.scheduler", "apscheduler.schedulers.base"):
        monkeypatch.setattr(f"{module}.datetime", Wall)
    monkeypatch.setattr(scheduler, "all_jobs", lambda _: [Job("tick", run, every_seconds=0.1)])
    with scheduler.scheduling(site.runtime):
        eventually(lambda: runs_after.count(True) >= 3, "the job to run again")
