import pytest
import requests
from werkzeug import Response

from sandbox.faults import Fault
from sandbox.outbox import is_loopback
from tests.support.site import number_with


def status_of(request):
    try:
        return request().status_code
    except requests.ConnectionError:
        return None


def faulty_run(bench, order):
    bench.world.faults.rates = dict.fromkeys(Fault, 0.15)
    fields = {"strex": bench.terms, "deliveryReportUrl": bench.merchant_url}
    statuses = {n: status_of(lambda n=n: bench.send(f"m{n}", **fields)) for n in order}
    bench.wait()
    return statuses, sorted(bench.booked()), sorted(call.body for call in bench.heard)


def test_a_seed_gives_the_same_faults_in_any_order_of_calls(open_bench):
    first = faulty_run(open_bench(seed=1), range(25))
    assert first == faulty_run(open_bench(seed=1), reversed(range(25)))
    assert first != faulty_run(open_bench(seed=2), range(25))


@pytest.mark.parametrize(
    ("fault", "status", "is_taken"),
    [
        (Fault.THROTTLED, 429, False),
        (Fault.LOST_REQUEST, None, False),
        (Fault.LOST_REPLY, None, True),
        (Fault.GARBLED_REPLY, 200, True),
        (Fault.ERROR_AFTER_TAKING, 500, True),
    ],
)
def test_a_magic_number_fails_its_first_call_only(bench, fault, status, is_taken):
    def charge():
        return bench.charge("t1", recipient=number_with(fault))

    assert (status_of(charge), bool(bench.booked())) == (status, is_taken)
    assert (status_of(charge), bench.booked()) == (201, [("t1", 4950)])


@pytest.mark.parametrize(
    ("fault", "before_the_reply", "in_all"),
    [
        (Fault.LOST_REPORT, 0, []),
        (Fault.DOUBLED_REPORT, 0, ["Sent", "Ok", "Sent", "Ok"]),
        (Fault.REORDERED_REPORTS, 0, ["Ok", "Sent"]),
        (Fault.EARLY_REPORT, 2, ["Sent", "Ok"]),
    ],
)
def test_reports_go_astray(bench, fault, before_the_reply, in_all):
    bench.send("m1", recipient=number_with(fault), deliveryReportUrl=bench.merchant_url)
    assert len(bench.heard) == before_the_reply
    bench.wait()
    assert [call.json["statusCode"] for call in bench.heard] == in_all


def test_a_callback_is_tried_again_until_it_is_taken(bench):
    bench.sandbox.link.gate.inbound_url = bench.merchant_url
    bench.answers = [Response(status=503), Response(status=404)]
    bench.sandbox.text(bench.number, "2333", "GI")
    for seconds in (0, 1, 2, 3600):
        bench.wait(seconds)
    assert [call.body for call in bench.heard] == [bench.heard[0].body] * 3


def test_an_outage_takes_nothing_and_spares_the_other_vendors(bench):
    bench.world.outages.add("target365")
    assert (bench.charge("t1").status_code, bench.booked()) == (503, [])
    assert bench.call("POST", "/nrs/rest/message").status_code == 401
    bench.world.outages.clear()
    assert bench.charge("t1").status_code == 201


def test_a_restarted_sandbox_does_not_reuse_ids(open_bench):
    first, same, later = open_bench(), open_bench(), open_bench()
    later.wait(1)
    assert first.world.new_id("a") == same.world.new_id("a") != later.world.new_id("a")


def test_only_plain_loopback_addresses_count_as_loopback():
    assert all(map(is_loopback, ["http://127.0.0.1:8000/a?b=c", "https://localhost/", "http://[::1]/"]))
    for url in [
        "https://shop.example/",
        "http://127.0.0.1@shop.example/",
        "ftp://127.0.0.1/",
        "http://[",
        "",
    ]:
        assert not is_loopback(url), url
