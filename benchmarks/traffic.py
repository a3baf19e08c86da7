"""Reports and payments coming in over HTTP, and the matching of stored reports."""

import itertools
import json
import random
import statistics
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from benchmarks import load, samples, servers, stand_in
from benchmarks.measuring import Turns, Work, apart, expect, measure
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, CALLBACK_TOKEN, Site, Sites
from billing.gateways.wire import Outcome, RawCallback, Reply
from billing.keys.access import create_key
from billing.keys.tables import Role
from billing.ledger.tables import LedgerEntry
from billing.payments.calls import mark_in_flight
from billing.payments.charging import record_calls
from billing.payments.tables import Payment, Step
from billing.store.rows import Row
from billing.store.transaction import Condition
from reconciler.inbox.intake import callback_row
from reconciler.inbox.processing import process_inbox
from reconciler.inbox.tables import Callback, CallbackKind

_ROUNDS = 20  # many short turns, so that a noisy moment hits both sides
_BATCH = 1000
_COMMITS_A_TURN = 10


def run(sites: Sites, scale: float) -> Iterator[Result]:
    seconds = max(0.1, min(1, scale))
    with (
        stand_in.gateway() as gateway_url,
        sites.new(gateway_url) as site,
        sites.new() as bare_site,
        servers.service(site) as ours,
        servers.bare_app(bare_site, gateway_url) as bare,
    ):
        our_reports = samples.reports(f"/callbacks/{ACCOUNT}/{CALLBACK_TOKEN}/dlr")
        count, rate, bare_intake = _race(seconds, 200, (ours, our_reports), (bare, samples.reports("/dlr")))
        expect("reports stored", _count(site, Callback), count)
        yield Result(
            "DLR intake",
            rate,
            bare_intake,
            "a second",
            0.7,
            peak_mb=ours.worker_peak_mb(),
            has_postgresql_target=True,
        )

        with closing(site.open()) as runtime:
            key = create_key(runtime, Role.MERCHANT, "acme")
        our_payments, bare_payments = _payments("/v1/payments", key), _payments("/payments", key)
        count, rate, bare_rate = _race(seconds, 201, (ours, our_payments), (bare, bare_payments))
        # One that found the account's pool full would be queued, which is less work.
        expect("payments sent", _count(site, Payment, Payment.c.step == Step.WATCH), count)
        yield Result(
            "POST /v1/payments",
            rate,
            bare_rate,
            "a second",
            0.5,
            peak_mb=ours.worker_peak_mb(),
            has_postgresql_target=True,
        )

        yield _matching(sites, bare, max(_BATCH, round(100 * scale) * _BATCH))


def _matching(sites: Sites, bare: servers.Server, count: int) -> Result:
    with sites.new() as site:
        apart(store_reports, site, count)
        matching = measure(_match, site, bare.port, count)
        expect("payments booked", _count(site, LedgerEntry), count)
    return Result(f"Match and book {count:,} DLRs", *matching.answer, "a second", 2, peak_mb=matching.peak_mb)


def _race(
    seconds: float, status: int, *sides: tuple[servers.Server, Iterator[bytes]]
) -> tuple[int, float, float]:
    """The number that we answered, our median rate, and the baseline's. The first round only warms up."""
    rounds = [
        [load.send_for(seconds, server.port, requests, status) for server, requests in sides]
        for _ in range(_ROUNDS + 1)
    ]
    ours, bare = (statistics.median(rate for _, rate in side) for side in zip(*rounds[1:], strict=True))
    return sum(count for (count, _), _ in rounds), ours, bare


def _payments(path: str, key: str) -> Iterator[bytes]:
    chance = random.Random(1)
    order = {"method": "direct", "amount": 4900, "description": "Gave", "product_category": 17}
    for number in itertools.count():
        body = json.dumps(order | {"msisdn": samples.number(chance)}).encode()
        yield load.post(path, body, Authorization=f"Bearer {key}", Idempotency_Key=f"order-{number}")


def _count(site: Site, model: type[Row], *where: Condition) -> int:
    with closing(site.open()) as runtime, runtime.db.read() as tx:
        return tx.count(model, *where)


def store_reports(site: Site, count: int) -> None:
    """Payments that the gateway has accepted, and a report on each, a little out of order."""
    chance, accepted = random.Random(1), Reply(Outcome.ACCEPTED, "HTTP 201")
    with closing(site.open()) as runtime:
        gateway = runtime.gateways[ACCOUNT]
        for _ in range(count // _BATCH):
            payments = [samples.premium_sms(runtime, chance) for _ in range(_BATCH)]
            with runtime.db.write() as tx:
                calls = mark_in_flight(runtime, tx, gateway, payments)
                tx.insert(Payment, payments)
            record_calls(runtime, gateway, [(call, [accepted]) for call in calls])
            chance.shuffle(payments)
            bodies = (
                samples.delivery_report(row.id, row.amount, chance.choice(samples.OPERATORS), row.created_at)
                for row in payments
            )
            raws = (RawCallback("POST", "application/json", b"", body) for body in bodies)
            with runtime.db.write() as tx:
                tx.insert(Callback, [callback_row(runtime, ACCOUNT, CallbackKind.DLR, raw) for raw in raws])


def _match(site: Site, bare_port: int, count: int) -> Work:
    runtime, reports, commits = site.open(), samples.reports("/dlr"), itertools.count()
    turns = Turns(lambda: load.send_for(0.5, bare_port, reports, 200)[0])
    runtime.db.after_commit = lambda _: None if next(commits) % _COMMITS_A_TURN else turns.pause()
    return partial(turns.rates, partial(process_inbox, runtime), count)
