"""Upgrading release 0.2.0's kept database, with its rows copied up to a million payments."""

import gzip
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psycopg
import sqlalchemy as sa

from benchmarks.measuring import expect
from benchmarks.results import Result
from benchmarks.sites import Site, Sites
from billing.store.database import Database

_KEPT = Path(__file__).parents[1] / "tests" / "releases" / "0.2.0"
_COPIED = {
    "subscriptions": ("id", "msisdn"),
    "payments": ("id", "subscription_id"),
    "evidence": ("payment_id",),
    "ledger_entries": ("payment_id",),
    "inbound_messages": ("id", "payment_id"),
    "permission_entries": ("digest", "subscription_id"),
}
"""Each table, with the columns that set a copy apart."""


def run(sites: Sites, scale: float) -> Iterator[Result]:
    many, few = (_upgrade(sites, max(20_000, round(count * scale))) for count in (1_000_000, 100_000))
    job = f"Upgrade {many[0]:,} payments from 0.2.0, beside {few[0]:,}"
    yield Result(job, many[1], few[1], "s", at_most=12, note="each was first killed in the middle")


def _upgrade(sites: Sites, count: int) -> tuple[int, float]:
    with sites.new(migrated=False) as site:
        database = Database(site.database_url)
        _fill(site, database, count)
        before = _state(database)
        with _migrating(site) as killed:
            while not _is_filling_payments(database):
                expect("a migration under way", killed.poll(), None)
                time.sleep(0.01)
            killed.kill()
        expect("after the kill", _state(database), before)
        began = time.perf_counter()
        expect("the exit code", _migrating(site).wait(), 0)
        seconds, after = time.perf_counter() - began, _state(database)
        expect("after the upgrade", (after[0] > before[0], after[1:]), (True, before[1:]))
        with database.read() as tx:
            on_plans = "SELECT count(*) FROM payments p JOIN subscriptions s ON s.id = subscription_id"
            on_plans += " WHERE s.plan IS NOT NULL"
            counts = [tx.execute(sa.text(on_plans + also)).scalar() for also in ("", " AND p.plan = s.plan")]
        expect("payments with their plan", counts[1] or None, counts[0])
        database.close()
    return int(before[1]), seconds


def _migrating(site: Site) -> subprocess.Popen[bytes]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("BILLING_")}
    command = [sys.executable, "-m", "service", "migrate"]
    return subprocess.Popen(command, env=inherited | site.environment, stderr=subprocess.DEVNULL)


def _fill(site: Site, database: Database, count: int) -> None:
    if database.path:
        database.path.write_bytes(gzip.decompress((_KEPT / "sqlite.gz").read_bytes()))
    else:
        with psycopg.connect(site.database_url) as connection:
            connection.execute(gzip.decompress((_KEPT / "postgresql.gz").read_bytes()))
    database.prepare()
    with database.write() as tx:
        if database.path:
            tx.driver.execute("PRAGMA cache_size=-2000000")
        copies = -(-count // tx.execute(sa.text("SELECT count(*) FROM payments")).scalar_one())
        later = f"SELECT n + 1 FROM c WHERE n < {999_999 + copies}"
        numbers = f"WITH RECURSIVE c(n) AS (SELECT 1000001 UNION ALL {later})"
        for table, apart in _COPIED.items():
            names = [one["name"] for one in sa.inspect(tx.connection).get_columns(table)]
            names = [name for name in names if name != "id" or name in apart]
            values = [f"n || substr(t.{name}, 8)" if name in apart else f't."{name}"' for name in names]
            quoted = ", ".join(f'"{name}"' for name in names)
            wanted = {"ledger_entries": "t.payment_id IS NOT NULL"}.get(table, "true")
            copy = f"SELECT {', '.join(values)} FROM c CROSS JOIN {table} t WHERE {wanted}"
            tx.execute(sa.text(f"{numbers} INSERT INTO {table} ({quoted}) {copy}"))
        # A coming price would have each copy's consent log read, and the copies have none.
        on_a_plan = "UPDATE subscriptions SET plan = 'avis', coming_amount = NULL"
        tx.execute(sa.text(f"{on_a_plan} WHERE id >= '1' AND id < '2'"))
    with database.read() as tx:
        tx.driver.execute("PRAGMA wal_checkpoint(TRUNCATE)" if database.path else "VACUUM ANALYZE")


def _is_filling_payments(database: Database) -> bool:
    if database.path:
        log = database.path.with_name(f"{database.path.name}-wal")
        return log.exists() and log.stat().st_size > 0
    busy = (
        "SELECT 1 FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND query LIKE '%UPDATE payments SET%'"
    )
    with database.read() as tx:
        return tx.execute(sa.text(busy)).first() is not None


def _state(database: Database) -> list[str]:
    asked = [
        "version_num FROM alembic_version",
        *(f"count(*) FROM {table}" for table in ("payments", *_COPIED)),
    ]
    asked += [f"sum(amount) FROM {table}" for table in ("payments", "ledger_entries")]
    with database.read() as tx:
        return [str(tx.execute(sa.text(f"SELECT {one}")).scalar()) for one in asked]
