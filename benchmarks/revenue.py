"""A year's revenue by plan, and the live totals: at ten times the history, and beside an appeal."""

import random
import re
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

import requests
import sqlalchemy as sa

from benchmarks import history, samples, servers, world
from benchmarks.end_to_end import GIFT, client_of
from benchmarks.measuring import Work, apart, expect, medians_in_turn, peak_mb
from benchmarks.results import MEMORY_LIMIT_MB, Result
from benchmarks.sites import ACCOUNT, CALLBACK_TOKEN, Site, Sites
from billing.facts import Billing, Delivery, Observation, Source
from billing.keys.access import create_key
from billing.keys.tables import Role
from billing.ledger.days import Month
from billing.ledger.tables import LedgerEntry, LedgerTotal
from billing.payments.live_totals import LiveTotal
from billing.payments.steps import move
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Transaction
from reconciler.periods.closing import close_period
from reports.live import read_live
from reports.revenue import RevenueRequest, read_revenue
from reports.scope import Scope
from service.app import create_app
from service.startup import tune_process

_YEAR = Scope(date(2026, 1, 1), date(2026, 12, 31))
_START, _END = datetime(2026, 1, 1, 9, tzinfo=UTC), datetime(2026, 12, 31, 20, tzinfo=UTC)
_PLANS = {"basis": (9900, 30), "pluss": (14900, 30), "familie": (24900, 30), "fast-giver": (20000, 30)}
_PLANS |= {"basis-aar": (99000, 365), "pluss-aar": (149000, 365)}
"""Each one's price, and the days that it pays for."""
_COPIES = 50
_BOOKS = """fees = [{ percent = 5, vat_percent = 25 }]
[merchants.acme.vat]
default = "standard"
[vat.standard]
code = "3"
sales = "3000"
account = "2700"
rates = [{ percent = 25 }]
"""
_MONTH_OF = {False: "substr(billed_at, 1, 7)", True: "date_trunc('month', billed_at)"}
_GIFTS_A_MINUTE, _SCREENS, _PAIRS = 10, 10, 4


def run(sites: Sites, scale: float) -> Iterator[Result]:
    tenth = max(2, round(100_000 * scale / _COPIES))
    with sites.new() as small, sites.new() as large:
        with ThreadPoolExecutor() as both:
            list(both.map(partial(apart, _fill), (small, large), (tenth, 10 * tenth)))
        for closed in (0, 11):
            yield apart(_revenue, large, 10 * tenth * _COPIES, closed)
        yield apart(_live, small, large)
    yield _screens(sites, max(100, round(4000 * scale)))


def _fill(site: Site, count: int) -> None:
    """The service's own code books `count` payments over the year, and SQL makes `_COPIES` of each."""
    tune_process()
    with (site.folder / "billing.toml").open("a") as file:
        file.write(_BOOKS)
    chance = random.Random(1)
    with closing(site.open(_START)) as runtime:
        with runtime.db.write() as tx:
            for day in range(365):
                runtime.clock.wait_until(_START + timedelta(days=day))
                plans = chance.choices(list(_PLANS), k=count * (day + 1) // 365 - count * day // 365)
                _bill(runtime, tx, chance, [_renewal(plan, runtime.local_day()) for plan in plans])
        with runtime.db.write() as tx:
            if not tx.is_postgresql:
                tx.driver.execute("PRAGMA cache_size=-500000")
            _copy(tx, Payment, "id")
            _copy(tx, LedgerEntry, "payment_id")
            for model, sums in ((LedgerTotal, "amount vat entries"), (LiveTotal, "billed gross")):
                tx.update(model, **{name: model.c[name] * _COPIES for name in sums.split()})
        history.analyze(runtime)


def _renewal(plan: str, day: date) -> dict[str, Any]:
    amount, days = _PLANS[plan]
    return {"plan": plan, "amount": amount, "period": day, "period_end": day + timedelta(days=days)}


def _bill(runtime: Runtime, tx: Transaction, chance: random.Random, sales: list[dict[str, Any]]) -> None:
    findings = []
    for sale in sales:
        payment, operator = samples.premium_sms(runtime, chance), chance.choice(samples.OPERATORS)
        vars(payment).update(sale)
        move(payment, Step.DONE)
        billed = Observation(Source.REPORT, Billing.BILLED, Delivery.DELIVERED, operator=operator)
        findings.append((payment, [billed]))
    tx.insert(Payment, [payment for payment, _ in findings])
    apply_evidence(runtime, tx, findings)


def _copy(tx: Transaction, model: type[Row], payment_id: str) -> None:
    """A copy's id differs from its original's at the end, so ids stay in order of time."""
    numbers = sa.union_all(*(sa.select(sa.literal(f"g{n:02}").label("end")) for n in range(1, _COPIES)))
    ends = numbers.subquery()
    new_id = sa.func.substr(model.c[payment_id], 1, 33, type_=sa.String) + ends.c.end
    columns = [new_id if name == payment_id else model.c[name] for name in model.written]
    copies = sa.select(*columns).join_from(model.table, ends, sa.true()).order_by(new_id)
    tx.execute(sa.insert(model.table).from_select(model.written, copies))


def _revenue(site: Site, count: int, closed: int) -> Result:
    """With so many of its months closed."""
    tune_process()
    with closing(site.open(_END)) as runtime:
        began = time.perf_counter()
        for number in range(1, closed + 1):
            close_period(runtime, Month(2026, number), "benchmark")
        note = f"a close took {(time.perf_counter() - began) / closed:.1f} s" if closed else ""

        def report() -> Any:
            with runtime.db.snapshot() as tx:
                return read_revenue(runtime, tx, RevenueRequest(_YEAR))

        def group_by() -> Any:
            with runtime.db.read() as tx:
                sums = f"SELECT {_MONTH_OF[tx.is_postgresql]}, plan, currency, sum(amount), count(*)"
                return tx.execute(sa.text(f"{sums} FROM payments GROUP BY 1, 2, 3")).all()

        found, groups = report(), group_by()
        expect("payments", sum(row[4] for row in groups), count)
        gross = {(row.month, row.plan): row.gross for row in found.rows if row.gross}
        expect("gross", gross, {(str(row[0])[:7], row[1]): row[3] for row in groups})
        sold = sum(gross.values())
        expect("fees", sum(row.fees for row in found.totals), sold // 20)
        expect("earned", sum(row.earned for row in found.totals) + found.totals[-1].deferred, sold * 4 // 5)
        ours, theirs = medians_in_turn([report, group_by], 3)
    job = f"A year's revenue by plan, of {count:,}, with {closed} months closed"
    return Result(job, ours, theirs, "ms", None, 3, peak_mb(), MEMORY_LIMIT_MB, note=note)


def _live(small: Site, large: Site) -> Result:
    many, few = medians_in_turn([_asking(large), _asking(small)], 200)
    return Result("Live totals, at 10 times the size", many, few, "ms", at_most=1.3)


def _asking(site: Site) -> Work:
    """After the same hour of an appeal at each site."""
    runtime, chance = site.open(_END), random.Random(2)
    with runtime.db.write() as tx:
        for minute in range(60):
            runtime.clock.wait_until(_END + timedelta(minutes=minute))
            _bill(runtime, tx, chance, [{"keyword": "GI", "amount": 10000}] * _GIFTS_A_MINUTE)
    headers = {"Authorization": f"Bearer {create_key(runtime, Role.TOTALS)}"}
    ask = partial(create_app(runtime).test_client().get, "/v1/reports/live?keyword=gi", headers=headers)
    live, gifts = ask().get_json(), 60 * _GIFTS_A_MINUTE
    expect("the total", live["totals"], [{"currency": "NOK", "count": gifts, "gross": gifts * 10000}])
    expect("minutes", len(live["by_minute"]), 60)
    return lambda: expect("the status", ask().status_code, 200)


def _screens(sites: Sites, count: int) -> Result:
    """Appeals with and without screens take turns at going first, after one that only warms up."""
    with (
        world.running() as outside,
        sites.new(outside.url, webhooks=True) as site,
        servers.service(site, scheduler=True) as ours,
        closing(site.open()) as runtime,
    ):
        client_of(site, ours.port)("POST", "/v1/keywords", word="GI", reply="Takk for gaven!", **GIFT)
        url, key = f"http://127.0.0.1:{ours.port}", create_key(runtime, Role.TOTALS)
        screens = [_signed_in(url, key) for _ in range(_SCREENS)]
        appeal = partial(outside.appeal, ours.port, f"/callbacks/{ACCOUNT}/{CALLBACK_TOKEN}", count=count)
        seconds: dict[bool, list[float]] = {True: [], False: []}
        appeal(number=0)
        for number in range(1, 2 * _PAIRS + 1):
            is_watched = number % 4 < 2
            with _watching(screens if is_watched else [], f"{url}/live?keyword=GI"):
                seconds[is_watched].append(appeal(number=number)[0])
        expect("gifts counted", read_live(runtime, keyword="GI").totals[0].count, (2 * _PAIRS + 1) * count)
    watched, alone = (statistics.median(seconds[one]) for one in (True, False))
    note = f"alone, it took from {min(seconds[False]):.2f} to {max(seconds[False]):.2f} s"
    return Result(f"An appeal of {count:,} on {_SCREENS} screens", watched, alone, "s", None, 1.05, note=note)


def _signed_in(url: str, key: str) -> requests.Session:
    screen = requests.Session()
    screen.trust_env = False
    token = re.findall(r'name="csrf_token" value="(\w+)"', screen.get(f"{url}/sign-in").text)[0]
    expect("the page", screen.post(f"{url}/sign-in", {"key": key, "csrf_token": token}).url, f"{url}/live")
    return screen


@contextmanager
def _watching(screens: list[requests.Session], url: str) -> Iterator[None]:
    """Each asks for the console's page once a second, which costs more than the API's route."""
    is_over = threading.Event()

    def watch(place: int) -> None:
        due = time.monotonic() + place / len(screens)
        while not is_over.wait(max(0, due - time.monotonic())):
            expect("the status", screens[place].get(url, allow_redirects=False).status_code, 200)
            due = max(due + 1, time.monotonic())

    with ThreadPoolExecutor(_SCREENS) as pool:
        watchers = [pool.submit(watch, place) for place in range(len(screens))]
        try:
            yield
        finally:
            is_over.set()
        for watcher in watchers:
            watcher.result()
