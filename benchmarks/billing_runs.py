"""Billing runs: against a gateway that answers at once, and against one that takes its time."""

import itertools
import random
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from functools import partial

import requests

from benchmarks import samples, stand_in
from benchmarks.measuring import Measured, Turns, Work, apart, expect, measure
from benchmarks.results import MEMORY_LIMIT_MB, Result
from benchmarks.sites import ACCOUNT, Site, Sites
from billing.facts import Billing, Observation, Source
from billing.ledger.tables import LedgerEntry
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.subscriptions.renewals import Progress, bill, new_run
from billing.subscriptions.repository import Repository
from billing.subscriptions.schemas import SubscriptionRequest
from billing.subscriptions.signups import SignUp, draft_subscription

_DELAY_SECONDS = 0.2
_CONNECTIONS = 32
_CALLS_A_TURN = 300


def run(sites: Sites, scale: float) -> Iterator[Result]:
    count = max(100, round(100_000 * scale))
    with stand_in.gateway() as url, sites.new(url) as site:
        ours = _measure_run(site, count, _bill_in_turns, url, count)
    yield Result(
        f"Bill {count:,}",
        *ours.answer,
        "a second",
        0.5,
        peak_mb=ours.peak_mb,
        limit_mb=MEMORY_LIMIT_MB,
        has_postgresql_target=True,
    )

    count = max(100, round(5000 * scale))
    with stand_in.gateway(_DELAY_SECONDS) as url, sites.new(url, _CONNECTIONS) as site:
        ours = _measure_run(site, count, _bill)
    rates = count / ours.seconds, _CONNECTIONS / _DELAY_SECONDS
    yield Result(f"Bill {count:,}, 200 ms gateway", *rates, "a second", 0.85, peak_mb=ours.peak_mb)

    with stand_in.gateway() as url, sites.new(url) as site:
        if site.database_url.startswith("sqlite"):
            yield _bytes_a_renewal(site, count)


def _bytes_a_renewal(site: Site, count: int) -> Result:
    """Its payment, evidence, booking and event, with their indexes."""

    def size() -> int:
        with runtime.db.read() as tx:
            asked = ("page_count", "freelist_count", "page_size")
            pages, free, each = (tx.driver.execute(f"PRAGMA {name}").fetchone()[0] for name in asked)
        return int((pages - free) * each)

    subscribe(site, count)
    with closing(site.open()) as runtime:
        before, gateway = size(), runtime.gateways[ACCOUNT]
        bill(runtime, gateway)
        billed = Observation(Source.POLL, Billing.BILLED, code="Ok/Delivered", operator=samples.OPERATORS[0])
        with runtime.db.write() as tx:
            apply_evidence(runtime, tx, [(payment, [billed]) for payment in tx.all(Payment)])
            expect("renewals booked", tx.count(LedgerEntry), count)
        return Result(
            "What a renewal adds, beside 2,500 bytes", (size() - before) / count, 2500, "bytes", at_most=1
        )


def _measure_run(site: Site, count: int, set_up: Callable[..., Work], *arguments: object) -> Measured:
    apart(subscribe, site, count)
    measured = measure(set_up, site, *arguments)
    with closing(site.open()) as runtime, runtime.db.read() as tx:
        expect("renewals accepted", tx.count(Payment, Payment.c.step == Step.WATCH), count)
    return measured


def subscribe(site: Site, count: int, at: datetime | None = None) -> None:
    numbers = iter(random.Random(1).sample(range(91_000_000, 98_000_000), count))
    with closing(site.open(at)) as runtime:
        terms = {"amount": 9900, "description": "Abonnement", "product_category": 17, "interval": "monthly"}
        terms |= {"consent": "existing", "next_charge_on": str(runtime.local_day())}
        while batch := list(itertools.islice(numbers, 1000)):
            asked = (SubscriptionRequest.model_validate(terms | {"msisdn": str(one)}) for one in batch)
            rows = [draft_subscription(runtime, "acme", request, runtime.new_id()) for request in asked]
            with runtime.db.write() as tx:
                repository = Repository(runtime, tx)
                subscribers = repository.lock("acme", [row.msisdn for row in rows])
                for row in rows:
                    SignUp(subscribers[row.msisdn], row, row.created_at).add()
                repository.save()


def _bill(site: Site, after_batch: Progress | None = None) -> Work:
    runtime = site.open()
    gateway = runtime.gateways[ACCOUNT]
    return partial(bill, runtime, gateway, new_run(runtime, gateway), after_batch)


def _bill_in_turns(site: Site, gateway_url: str, count: int) -> Work:
    turns = Turns(_bare_loop(gateway_url, _CALLS_A_TURN))
    return partial(turns.rates, _bill(site, turns.pause), count)


def _bare_loop(gateway_url: str, count: int) -> Callable[[], int]:
    """At its best: one kept connection, and no look at the environment for each call."""
    session, chance = requests.Session(), random.Random(1)
    session.trust_env = False
    session.headers["X-ApiKey"] = "benchmark"
    terms = {"merchantId": "mer_test", "serviceCode": "14002", "invoiceText": "Abonnement", "price": 99}
    terms |= {"shortNumber": "2002", "deliveryMode": "AtMostOnce"}

    def loop() -> int:
        for _ in range(count):
            body = terms | {"transactionId": str(uuid.uuid4()), "recipient": samples.number(chance)}
            session.post(f"{gateway_url}/api/strex/transactions", json=body, timeout=30).raise_for_status()
        return count

    return loop
