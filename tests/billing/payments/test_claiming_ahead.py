"""A quick gateway's charges are claimed in larger batches. That must cost no stop, and no certainty."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from billing.payments import charging
from tests.faults.gate import Gate, is_charge

pytestmark = pytest.mark.only_on("sqlite")
MEMBERS = 40


def site_with_members(start, account):
    site = start({"gateways": {account: {"connections": 2, "timeout_seconds": 45}}})
    prefix, terms = ("+3584012345", {"text": "Kiitos"}) if account == "steam" else ("+47910000", {})
    return site, [
        site.subscribe(msisdn=f"{prefix}{index:02}", gateway=account, **terms) for index in range(MEMBERS)
    ]


@pytest.mark.parametrize(
    ("account", "seconds_a_batch", "is_ahead"),
    [("strex", 0, True), ("strex", 0.3, False), ("steam", 0, False)],
)
def test_only_a_quick_gateway_that_can_be_polled_gets_more_than_twice_its_connections(
    start, monkeypatch, account, seconds_a_batch, is_ahead
):
    site, _ = site_with_members(start, account)
    claimed, announce, record = [], charging.mark_in_flight, charging.record_calls

    def announce_and_count(runtime, tx, gateway, payments):
        claimed.append(len(payments))
        return announce(runtime, tx, gateway, payments)

    def record_slowly(*arguments):
        site.clock.advance(seconds=seconds_a_batch)
        return record(*arguments)

    monkeypatch.setattr(charging, "mark_in_flight", announce_and_count)
    monkeypatch.setattr(charging, "record_calls", record_slowly)
    site.bill()
    assert (sum(claimed), max(claimed) > 4) == (MEMBERS, is_ahead)


def test_a_stop_catches_what_was_claimed_when_the_gateway_stalls(start):
    site, members = site_with_members(start, "strex")
    gate, calls = Gate(site.sandbox), count(1)
    with ThreadPoolExecutor(1) as pool:
        with gate.holding(lambda request: is_charge(request) and next(calls) > 18):
            run = pool.submit(site.bill)
            gate.wait_for(2)
            for member in members:
                site.shop.post(f"/v1/subscriptions/{member['id']}/cancel")
            site.clock.advance(seconds=6)
        run.result()
    site.pass_time(2, 10, 60)
    assert len([path for path in gate.charge_calls if path.endswith("/transactions")]) == 20
