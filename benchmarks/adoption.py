"""Adopting a year of another system's charges, for members who are here."""

import random
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta

from benchmarks import billing_runs, samples, traffic
from benchmarks.measuring import Measured, Work, apart, expect, measure
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, Site, Sites
from billing.clock import Clock
from billing.ledger.tables import EntryKind, LedgerEntry
from billing.money import to_major
from billing.subscriptions.tables import Subscription
from reconciler.inbox.processing import process_inbox
from reconciler.statements.importing import import_statement

_FILE, _MONTHS = "history.csv", 12
_MEMORY_LIMIT_MB = 600


def run(sites: Sites, scale: float) -> Iterator[Result]:
    members, reports = max(100, round(83_400 * scale)), max(1, round(50 * scale)) * 1000
    lines, before = members * _MONTHS, _reports_a_second(sites, reports)
    for name, months_booked in (("11 months of them history", 1), ("all booked", _MONTHS)):
        few, many = (_turn(sites, count, months_booked) for count in (members // 10, members))
        after, job = _reports_a_second(sites, reports), f"Adopt {lines:,} lines, {name}"
        rates = lines / many.seconds, (before + after) / 2
        yield Result(job, *rates, "a second", 0.5, None, many.peak_mb, _MEMORY_LIMIT_MB)
        yield Result(f"{job}, beside a tenth", many.seconds, few.seconds, "s", at_most=12)
        before = after


def _turn(sites: Sites, members: int, months_booked: int) -> Measured:
    with sites.new() as site:
        starts_on = samples.START.date() - timedelta(days=30 * months_booked - 15)
        config = site.folder / "billing.toml"
        heading = f"[gateways.{ACCOUNT}]"
        config.write_text(config.read_text().replace(heading, f"{heading}\nbooks_start_on = {starts_on}"))
        apart(_prepare, site, members)
        measured = measure(_adopt, site)
        with closing(site.open()) as runtime, runtime.db.read() as tx:
            booked = tx.count(LedgerEntry, LedgerEntry.c.kind == EntryKind.CHARGE)
        expect("adopted and booked", (measured.answer, booked), (members * _MONTHS, members * months_booked))
    return measured


def _prepare(site: Site, members: int) -> None:
    """Each member's last charge pays its first period here, and the others are older."""
    billing_runs.subscribe(site, members, samples.START)
    with closing(site.open()) as runtime, runtime.db.read() as tx, (site.folder / _FILE).open("w") as file:
        rows = tx.all(Subscription)
        random.Random(1).shuffle(rows)
        file.write("id,date,msisdn,amount,currency\n")
        for month in reversed(range(_MONTHS)):
            for place, row in enumerate(rows):
                day = row.next_period - timedelta(days=30 * month)
                file.write(f"old-{day:%Y%m}-{month}-{place},{day},{row.msisdn},{to_major(row.amount)},NOK\n")


class _RunningClock(Clock):
    """Ids are ordered by time. Under a clock that stands still they would be scattered over every index."""

    def __init__(self, start: datetime) -> None:
        self._ahead = start - super().now()

    def now(self) -> datetime:
        return super().now() + self._ahead


def _adopt(site: Site) -> Work:
    runtime = site.open()
    runtime.clock = _RunningClock(samples.START + timedelta(days=1))

    def work() -> int:
        with (site.folder / _FILE).open("rb") as file:
            return import_statement(runtime, ACCOUNT, file, _FILE, "benchmark", adopt=True).adopted

    return work


def _reports_a_second(sites: Sites, count: int) -> float:
    with sites.new() as site:
        apart(traffic.store_reports, site, count)
        return count / measure(_match, site).seconds


def _match(site: Site) -> Work:
    runtime = site.open()
    return lambda: process_inbox(runtime)
