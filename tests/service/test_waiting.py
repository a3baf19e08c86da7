"""Work that waits holds up no work that is ready. Each test blocks the one, and sees the other finish."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import timedelta

import pytest

from billing.messages.sending import send_due_messages
from billing.payments.charging import send_due_payments
from billing.payments.tables import Payment
from billing.store.rate_limit import Urgency, reserve_slots
from billing.subscriptions.plans import price_changes
from reconciler.inbox.processing import process_inbox
from sandbox.faults import Fault
from service.jobs import all_jobs
from service.scheduler import scheduling
from tests.faults.gate import Gate
from tests.support.keywords import GIFT, arrives, bind
from tests.support.members import on_plan, put_plan
from tests.support.messages import MESSAGE, send
from tests.support.processes import PATIENCE_SECONDS, eventually
from tests.support.site import NUMBER, PAYMENT, at_once

CONFIG = {
    "amount": 1000,
    "description": "Avis",
    "product_category": 17,
    "return_url": "http://127.0.0.1/thanks",
}
on_sqlite = pytest.mark.only_on("sqlite")
LIMITED = {"gateways": {"strex": {"rate_limit": 2, "connections": 1}}}


def fill_rate_limit(site, urgency):
    """As a sender of that kind does for as long as it has work."""
    with site.runtime.db.write() as tx:
        assert len(reserve_slots(tx, "strex", 2, [urgency] * 100, site.clock.now())) < 100


@contextmanager
def jobs_running(site):
    """The real scheduler. Gives a wait that also moves the sandbox and the clock."""

    def until(condition):
        eventually(lambda: (site.clock.advance(seconds=0.5), site.sandbox.tick(), condition())[2])

    with scheduling(site.runtime):
        yield until


@on_sqlite
def test_a_checkout_a_code_and_a_message_get_through_a_rate_limit_that_is_full(start):
    site = start(LIMITED)
    fill_rate_limit(site, Urgency.ORDER)
    payment = site.pay()
    fill_rate_limit(site, Urgency.ORDER)
    assert site.pay(method="otp")["status"] == "requires_action"
    fill_rate_limit(site, Urgency.ORDER)
    assert send(site)["sent_at"]
    site.clock.advance(seconds=2)
    site.sandbox.tick()
    assert site.moved(payment) == [4900]


@on_sqlite
def test_an_order_passes_a_run_in_the_rate_limit_and_a_stops_confirmation_passes_the_orders(start):
    site, calls = start(LIMITED), []
    bind(site)
    arrives(site, "GI", "+4791000000")
    arrives(site, "STOPP")
    process_inbox(site.runtime)
    for backlog, job in [(Urgency.RUN, send_due_payments), (Urgency.ORDER, send_due_messages)]:
        fill_rate_limit(site, backlog)
        calls.append(job(site.runtime, site.runtime.gateways["strex"]))
    assert calls == [1, 1]


@on_sqlite
def test_a_stops_confirmation_and_a_merchants_message_go_ahead_of_queued_receipts(start):
    site = start(LIMITED | {"merchants": {"acme": {"notices": {"receipt": True}}}})
    for index in range(3):
        site.pay(msisdn=f"+479100000{index}", text="Takk")
    site.clock.advance(seconds=2)
    site.sandbox.tick()
    process_inbox(site.runtime)
    site.clock.advance(seconds=1)
    with site.runtime.call_pools["strex"].seat():
        send(site, msisdn="+4792000000")
    arrives(site, "STOPP")
    process_inbox(site.runtime)
    strex, sent_to = site.runtime.gateways["strex"], []
    real = strex.send_notice
    strex.send_notice = lambda notice: (sent_to.append(notice.msisdn), real(notice))[1]
    send_due_messages(site.runtime, strex)
    assert (sent_to[:2], len(sent_to)) == ([NUMBER, "+4792000000"], 5)


def test_a_checkout_that_was_throttled_is_sent_again_ahead_of_the_run(start):
    site = start({"gateways": {"strex": {"connections": 1}}})
    for index in range(3):
        site.subscribe(msisdn=f"+479100000{index}")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill()
    site.clock.advance(seconds=60)
    site.pay(amount=10000)
    site.world.faults.rates = {}
    site.pass_time(60, 2)
    assert [booking.amount for booking in site.world.books] == [10000, 4900, 4900, 4900]


@on_sqlite
def test_a_run_that_hangs_holds_up_no_checkout_code_or_message_of_its_account(start):
    site = start({"gateways": {"strex": {"connections": 2, "timeout_seconds": 45}}})
    for index in range(6):
        site.subscribe(msisdn=f"+479100000{index}")
    gate = Gate(site.sandbox)
    with ThreadPoolExecutor(1) as pool, gate.holding(lambda request: request.method == "POST", at_most=2):
        run = pool.submit(site.bill)
        gate.wait_for(2)
        assert site.pay(method="otp")["status"] == "requires_action"
        assert send(site)["sent_at"]
        payment = site.pay()
        site.clock.advance(seconds=2)
        site.sandbox.tick()
        assert (site.moved(payment), run.done()) == ([4900], False)


@on_sqlite
def test_an_account_that_hangs_holds_up_no_poll_reversal_or_message_of_another(site):
    def with_a_charge(shop):
        refunded = shop.post("/v1/payments", **PAYMENT)
        site.pass_time(2)
        return shop, refunded

    def give_work(shop, refunded):
        later = (site.clock.now() + timedelta(seconds=1)).isoformat()
        site.finance.post(f"/v1/payments/{refunded['id']}/reversal")
        return (
            refunded,
            shop.post("/v1/payments", **PAYMENT),
            shop.post("/v1/messages", **MESSAGE, send_at=later),
        )

    ours, theirs = with_a_charge(site.shop), with_a_charge(site.rival)
    site.world.faults.rates = {Fault.LOST_REPORT: 1}
    give_work(*ours)
    refunded, polled, message = give_work(*theirs)
    http, hanging, released = site.runtime.gateways["strex"].http, [], threading.Event()
    real = http.request

    def hang(*arguments, **options):
        hanging.append(arguments)
        released.wait()
        return real(*arguments, **options)

    http.request = hang
    with jobs_running(site) as until, ExitStack() as stack:
        stack.callback(released.set)
        until(lambda: len(hanging) == 3)
        until(lambda: [site.reread(row)["status"] for row in (refunded, polled)] == ["reversed", "billed"])
        until(lambda: site.rival.get(f"/v1/messages/{message['id']}")["sent_at"])


@on_sqlite
@pytest.mark.parametrize(
    ("method", "path", "body"), [("POST", "/v1/keywords", GIFT), ("PUT", "/v1/one-click-configs/a", CONFIG)]
)
def test_setting_up_at_a_gateway_that_hangs_takes_no_more_threads_than_its_connections(
    start, method, path, body
):
    site = start({"gateways": {"strex": {"connections": 1, "timeout_seconds": 45}}})
    gate, shop = Gate(site.sandbox), site.shop
    with ThreadPoolExecutor(1) as pool:
        with gate.holding(lambda _: True, at_most=1):
            first = pool.submit(shop.request, method, path, json=body)
            gate.wait_for(1)
            second = shop.request(method, path, json=body)
        assert (first.result().ok, second.status_code, second.json()["code"]) == (
            True,
            503,
            "gateway_unavailable",
        )


def test_a_report_is_booked_between_two_batches_of_a_price_change(site, monkeypatch):
    put_plan(site)
    for index in range(3):
        on_plan(site, msisdn=f"+479100000{index}", next_charge_on="2027-02-15")
    monkeypatch.setattr(price_changes, "BATCH_SIZE", 2)
    site.shop.post("/v1/plans/avis/prices", amount=12900, starts_on="2027-01-11", existing=True)
    real, seen = site.runtime.db.write, []

    def pay_and_book():
        payment = site.pay(text="Takk")
        site.sandbox.tick()
        process_inbox(site.runtime)
        return site.reread(payment)["status"], len(site.shop.all("/v1/subscriptions", price_notice="waiting"))

    def write():
        if threading.current_thread() is threading.main_thread():
            seen.extend(at_once(1, lambda _: pay_and_book()))
        return real()

    monkeypatch.setattr(site.runtime.db, "write", write)
    price_changes.spread_price_changes(site.runtime)
    assert seen == [("billed", 0), ("billed", 2)]


def test_exports_that_stand_still_leave_the_database_to_payments(site):
    reading, released = [], threading.Event()

    def export(_):
        with site.runtime.db.snapshot() as tx:
            reading.append(tx.all(Payment))
            released.wait(PATIENCE_SECONDS)

    with ThreadPoolExecutor(25) as pool, ExitStack() as stack:
        stack.callback(released.set)
        exports = pool.map(export, range(25))
        eventually(lambda: len(reading) >= 10)
        assert site.moved(site.billed()) == [4900]
    assert len(list(exports)) == len(reading) == 25


@on_sqlite
def test_an_accounts_idle_jobs_do_not_wait_for_a_writer(site):
    site.billed()
    idle = [job for job in all_jobs(site.runtime) if job.lane == "strex"]
    with site.runtime.db.write():
        assert {job.run() for job in idle} == {0}
