"""From a subscriber's message to the merchant's webhook, through one default `serve`."""

import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import requests

from benchmarks import load, samples, servers, world
from benchmarks.measuring import expect
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, CALLBACK_TOKEN, Site, Sites
from billing.keys.access import create_key
from billing.keys.tables import Role
from billing.ledger.tables import LedgerEntry

GIFT = {"amount": 10000, "description": "Gave", "product_category": 17}
_ROUNDS = 3
_WAITING_CUSTOMERS = 100


def run(sites: Sites, scale: float) -> Iterator[Result]:
    yield from _appeal(sites, max(100, round(4000 * scale)))
    yield _slow_polls(sites)


def client_of(site: Site, port: int) -> Any:
    with closing(site.open()) as runtime:
        key = create_key(runtime, Role.MERCHANT, "acme")
    session = requests.Session()
    session.trust_env = False

    def call(method: str, path: str, /, **body: Any) -> Any:
        headers = {"Authorization": f"Bearer {key}", "Idempotency-Key": str(time.time_ns())}
        response = session.request(
            method, f"http://127.0.0.1:{port}{path}", json=body or None, headers=headers
        )
        response.raise_for_status()
        return response.json()

    return call


def _appeal(sites: Sites, count: int) -> Iterator[Result]:
    """We and the bare route take turns, and the round with the median ratio counts."""
    rounds = []
    with (
        world.running() as outside,
        sites.new(outside.url, webhooks=True) as site,
        sites.new() as bare_site,
        servers.service(site, scheduler=True) as ours,
        servers.bare_app(bare_site, outside.url) as bare,
    ):
        client_of(site, ours.port)("POST", "/v1/keywords", word="GI", reply="Takk for gaven!", **GIFT)
        for number in range(_ROUNDS):
            before = load.send_for(1, bare.port, samples.reports("/dlr"), 200)[1]
            seconds, waits = outside.appeal(
                ours.port, f"/callbacks/{ACCOUNT}/{CALLBACK_TOKEN}", number, count
            )
            after = load.send_for(1, bare.port, samples.reports("/dlr"), 200)[1]
            rounds.append((count / seconds, (before + after) / 2, waits))
        with closing(site.open()) as runtime, runtime.db.read() as tx:
            expect("gifts booked", tx.count(LedgerEntry), _ROUNDS * count)
    rate, bare_rate, waits = sorted(rounds, key=lambda one: one[0] / one[1])[_ROUNDS // 2]
    median, slowest = statistics.median(waits), statistics.quantiles(waits, n=100)[98]
    note = f"from message to webhook: median {median:.1f} s, 99th percentile {slowest:.1f} s"
    yield Result(f"An appeal of {count:,}", rate, bare_rate, "a second", 0.15, note=note)


def _slow_polls(sites: Sites) -> Result:
    with (
        world.running() as outside,
        sites.new(outside.url) as site,
        servers.service(site, scheduler=True) as ours,
    ):
        call = client_of(site, ours.port)

        def until_billed(msisdn: str) -> float:
            started, payment = (
                time.perf_counter(),
                call("POST", "/v1/payments", method="direct", msisdn=msisdn, **GIFT),
            )
            while call("GET", f"/v1/payments/{payment['id']}")["status"] != "billed":
                time.sleep(0.05)
            return time.perf_counter() - started

        alone = statistics.median(until_billed(f"9200000{number}") for number in range(_ROUNDS))
        for number in range(_WAITING_CUSTOMERS):
            call(
                "POST",
                "/v1/payments",
                method="direct",
                sms_confirmation=True,
                msisdn=f"91{number:06}",
                **GIFT,
            )
        time.sleep(3)  # until their polls are under way
        beside = max(until_billed(f"9300000{number}") for number in range(_ROUNDS))
    job = f"A charge beside {_WAITING_CUSTOMERS} slow polls"
    return Result(job, beside, alone, "s", at_most=round((alone + 3) / alone, 2))
