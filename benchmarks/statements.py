"""A statement's dry run, beside datacompy's comparison of the same data from two CSV files.

    python -m benchmarks.statements [--lines N] [--database-url URL]

The database must be empty. Each side runs in a process of its own, and its imports are not timed.
"""

import argparse
import multiprocessing
import random
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

START = datetime(2026, 11, 1, 1, tzinfo=UTC)
HEADINGS = "id,date,msisdn,amount,currency\n"
BATCH = 1000
"""Each has one payment that the statement lacks, one line that we lack, and one differing amount."""


def open_runtime(database_url: str) -> Any:
    from billing.runtime import Runtime
    from billing.settings import Settings
    from service.demo.wiring import sandbox_accounts

    nowhere = "http://127.0.0.1:1"
    account = sandbox_accounts(nowhere)["strex"] | {"merchant": "acme", "callback_token": "x" * 24}
    tree = {"database_url": database_url, "public_url": nowhere, "merchants": {"acme": {}}}
    return Runtime(Settings.model_validate(tree | {"gateways": {"strex": account}}), seed=1)


def prepare(folder: Path, database_url: str, count: int) -> None:
    from billing.money import to_major
    from billing.payments.tables import Payment
    from billing.store.schema import migrate

    runtime, chance = open_runtime(database_url), random.Random(1)
    migrate(runtime.db)
    shared = {"merchant": "acme", "gateway": "strex", "method": "direct", "currency": "NOK"}
    shared |= {"description": "Gave", "status": "billed", "step": "done"}

    def payment(number: int) -> Payment:
        moments = dict.fromkeys(
            ("created_at", "billed_at", "send_by"), START + timedelta(29 * number / count)
        )
        msisdn, amount = f"+479{chance.randrange(10**7):07}", chance.randrange(1, 500) * 100
        return Payment.new(id=runtime.new_id(), msisdn=msisdn, amount=amount, **moments, **shared)

    def line(row: Payment) -> str:
        return f"{row.id},{runtime.local_day(row.billed_at)},{row.msisdn},{to_major(row.amount)},NOK\n"

    with (folder / "ours.csv").open("w") as ours, (folder / "theirs.csv").open("w") as theirs:
        ours.write(HEADINGS)
        theirs.write(HEADINGS)
        for start in range(0, count, BATCH):
            payments = [payment(number) for number in range(start, start + BATCH)]
            with runtime.db.write() as tx:
                tx.insert(Payment, payments)
            ours.writelines(map(line, payments))
            payments[0].id = runtime.new_id()
            payments[1].amount += 100
            theirs.writelines(map(line, payments))
    runtime.close()


def dry_run(folder: Path, database_url: str) -> Callable[[], tuple[int, int, int]]:
    from reconciler.statements.importing import import_statement

    runtime = open_runtime(database_url)

    def run() -> tuple[int, int, int]:
        with (folder / "theirs.csv").open("rb") as file:
            found = import_statement(runtime, "strex", file, "theirs.csv", "benchmark", dry_run=True).summary
        return found.matched, found.missing_on_statement, found.missing_locally

    return run


def baseline(folder: Path) -> Callable[[], tuple[int, int, int]]:
    import datacompy
    import pandas as pd

    def run() -> tuple[int, int, int]:
        frames = (pd.read_csv(folder / name) for name in ("ours.csv", "theirs.csv"))
        found = datacompy.PandasCompare(*frames, join_columns="id")
        return int(found.count_matching_rows()), len(found.df1_unq_rows), len(found.df2_unq_rows)

    return run


def measure(set_up: Callable[[], Callable[[], object]]) -> tuple[float, float, float, object]:
    """Seconds, CPU seconds, peak MB and the answer."""
    run = set_up()
    started, cpu_started = time.perf_counter(), time.process_time()
    answer = run()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.perf_counter() - started, time.process_time() - cpu_started, peak, answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000_000)
    parser.add_argument("--database-url", help="by default a new SQLite file")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        folder, url = Path(name), options.database_url or f"sqlite:///{name}/billing.db"
        fresh.submit(prepare, folder, url, options.lines).result()
        ours = fresh.submit(measure, partial(dry_run, folder, url)).result()
        theirs = fresh.submit(measure, partial(baseline, folder)).result()
    if ours[3] != theirs[3]:
        raise SystemExit(f"the answers differ: {ours[3]} and {theirs[3]}")
    print(f"{options.lines:<12,}{'dry run':>10}{'datacompy':>11}{'ratio':>7}")
    for unit, our, their in zip(("seconds", "CPU seconds", "peak MB"), ours[:3], theirs[:3], strict=True):
        print(f"{unit:<12}{our:>10.1f}{their:>11.1f}{our / their:>7.2f}")


if __name__ == "__main__":
    main()
