import threading

import pytest

from reconciler.inbox import processing
from reconciler.inbox.tables import Callback
from reconciler.polling import check_due_payments
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.site import at_once, number_with


def unreported(site, **fields):
    return site.pay(gateway="link", msisdn=number_with(Fault.LOST_REPORT), **fields)


def delivered(payment_id):
    return {"refId": payment_id, "resultCode": 1001}


def stored_callbacks(site):
    with site.runtime.db.read() as tx:
        return tx.count(Callback)


def test_one_report_posted_ten_times_at_once_is_booked_once(site):
    payment = unreported(site)
    answers = at_once(10, lambda _: site.call_back("link", json=delivered(payment["id"])))
    at_once(3, lambda _: processing.process_inbox(site.runtime))
    assert [answer.status_code for answer in answers] == [200] * 10
    assert (site.totals()["gross"], site.totals()["billed_count"]) == (4900, 1)
    assert len(site.shop.all("/v1/events", type="payment.billed")) == 1


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_report_that_is_settled_before_the_call_returns_keeps_its_status(site, monkeypatch, gateway):
    adapter = site.runtime.gateways[gateway]
    charge = adapter.charge

    def charge_and_hear_the_report(charges):
        replies = charge(charges)
        assert processing.process_inbox(site.runtime)
        return replies

    monkeypatch.setattr(adapter, "charge", charge_and_hear_the_report)
    payment = site.pay(gateway=gateway, text="Takk", msisdn=number_with(Fault.EARLY_REPORT))
    assert (payment["status"], payment["delivered"]) == ("billed", True)
    assert site.totals()["gross"] == 4900


def test_a_report_with_an_id_not_yet_known_is_kept_shown_and_matched_later(site, monkeypatch):
    future_id = "0199aaaa-0000-7000-8000-000000000001"
    assert site.call_back("link", json=delivered(future_id)).status_code == 200
    site.pass_time(0, 599)
    assert site.open_cases() == []
    site.pass_time(1)
    (case,) = site.open_cases()
    assert case["kind"] == "unmatched_callback"
    assert future_id in site.finance.get(f"/v1/cases/{case['id']}")["callback"]

    ids = iter(["key", future_id])
    new_id = site.runtime.new_id
    monkeypatch.setattr(site.runtime, "new_id", lambda: next(ids, None) or new_id())
    payment = unreported(site)
    site.pass_time(1800)
    assert site.reread(payment)["status"] == "billed"
    assert site.open_cases() == []


def test_a_report_that_cannot_be_read_is_kept_and_shown(site):
    assert site.call_back("link", data=b'{"resultCode": \xff\x00').status_code == 200
    site.pass_time(0, 600)
    (case,) = site.open_cases()
    assert (case["kind"], stored_callbacks(site)) == ("unreadable_callback", 1)


def test_a_report_that_trips_a_fault_of_ours_blocks_no_other(site, monkeypatch):
    payments = [unreported(site), unreported(site)]
    adapter = site.runtime.gateways["link"]
    read = adapter.read_report
    monkeypatch.setattr(
        adapter, "read_report", lambda raw: 1 / 0 if payments[0]["id"].encode() in raw.body else read(raw)
    )
    for payment in payments:
        site.call_back("link", json=delivered(payment["id"]))
    site.settle()
    assert [site.reread(payment)["status"] for payment in payments] == ["pending", "billed"]
    monkeypatch.undo()
    site.pass_time(1)
    assert site.reread(payments[0])["status"] == "billed"


def test_a_report_speaks_only_for_the_account_that_it_arrived_on(site):
    payment = site.pay(msisdn=number_with(Fate.SLOW))
    site.call_back("link", json=delivered(payment["id"]))
    site.call_back("rival-strex", json={"transactionId": payment["id"], "statusCode": "Ok", "billed": True})
    site.settle()
    assert site.reread(payment)["status"] == "pending"


def test_fifty_reports_at_once_are_all_kept_while_a_poll_hangs(site):
    payments = [unreported(site) for _ in range(50)]
    site.pay(msisdn=number_with(Fate.SLOW))
    site.clock.advance(seconds=2)
    site.sandbox.target365.block_seconds = 120
    poll = threading.Thread(target=check_due_payments, args=[site.runtime, site.runtime.gateways["strex"]])
    poll.start()

    answers = at_once(50, lambda n: site.call_back("link", json=delivered(payments[n]["id"])))
    processing.process_inbox(site.runtime)
    assert poll.is_alive()
    assert ({answer.status_code for answer in answers}, site.totals()["billed_count"]) == ({200}, 50)
    site.clock.advance(seconds=30)
    poll.join()
    assert site.totals()["billed_count"] == 51


@pytest.mark.only_on("sqlite")
def test_a_wrong_token_is_a_404_and_stores_nothing(site):
    for path in ("link/wrong-token/dlr", "link/strex-callback-token-for-tests/dlr", "nobody/æøå/inbound"):
        assert site.shop.request("POST", f"/callbacks/{path}", json=delivered("x")).status_code == 404
    assert site.call_back("steam", "inbound", "HEAD").status_code == 200
    assert stored_callbacks(site) == 0


@pytest.mark.only_on("sqlite")
def test_an_allow_list_admits_its_addresses_alone_also_behind_a_proxy(start):
    allowed = {"link": {"allowed_addresses": ["192.0.2.0/24"]}, "strex": {"allowed_addresses": ["127.0.0.1"]}}
    site = start({"gateways": allowed, "trusted_proxies": ["127.0.0.1"]})

    def status(gateway, forwarded=None):
        return site.call_back(gateway, json={}, headers={"X-Forwarded-For": forwarded}).status_code

    assert [status("link"), status("link", "198.51.100.1"), status("link", "nonsense")] == [403] * 3
    assert stored_callbacks(site) == 0
    assert [status("link", "192.0.2.7"), status("strex")] == [200, 200]
