"""A statement's dry run, beside datacompy's comparison of the same data from two CSV files."""

from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import date
from functools import partial
from itertools import islice
from typing import Any

import sqlalchemy as sa

from benchmarks import history
from benchmarks.measuring import Work, apart, expect, measure, median_of_turns
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, Site
from billing.money import to_major
from billing.payments.tables import Payment, PaymentStatus
from reconciler.statements.importing import import_statement

_HEADINGS = "id,date,msisdn,amount,currency\n"


def run(site: Site) -> Iterator[Result]:
    job = f"Statement of {apart(_write_files, site):,} lines"
    ours, pandas, polars = median_of_turns(
        [partial(measure, job, site) for job in (_dry_run, _pandas, _polars)]
    )
    for theirs in (pandas, polars):
        expect("matched, missing there and missing here", ours.answer, theirs.answer)
    yield Result(
        f"{job}, beside pandas", ours.seconds, pandas.seconds, "s", None, 0.5, ours.peak_mb, pandas.peak_mb
    )
    note = f"polars peaks at {polars.peak_mb:.0f} MB"
    yield Result(f"{job}, beside polars", ours.seconds, polars.seconds, "s", peak_mb=ours.peak_mb, note=note)


def _write_files(site: Site) -> int:
    """Each thousand has a payment that the statement lacks, a line that we lack, and a differing amount."""
    count = 0
    with (
        closing(site.open()) as runtime,
        runtime.db.snapshot() as tx,
        (site.folder / "ours.csv").open("w") as ours,
        (site.folder / "theirs.csv").open("w") as theirs,
    ):
        ours.write(_HEADINGS)
        theirs.write(_HEADINGS)
        query = sa.select(*Payment.c["id", "billed_at", "msisdn", "amount"]).order_by(Payment.c.id)
        billed = tx.stream(query.where(Payment.c.status == PaymentStatus.BILLED))
        while batch := [[id_, runtime.local_day(at), *rest] for id_, at, *rest in islice(billed, 1000)]:
            ours.writelines(_line(*row) for row in batch)
            batch[0][0] = runtime.new_id()
            batch[-1][-1] += 100
            theirs.writelines(_line(*row) for row in batch)
            count += len(batch)
    return count


def _line(payment_id: str, day: date, msisdn: str, amount: int) -> str:
    return f"{payment_id},{day},{msisdn},{to_major(amount)},NOK\n"


def _dry_run(site: Site) -> Work:
    runtime = site.open(history.END)

    def work() -> tuple[int, int, int]:
        with (site.folder / "theirs.csv").open("rb") as file:
            found = import_statement(runtime, ACCOUNT, file, "theirs.csv", "benchmark", dry_run=True).summary
        return found.matched, found.missing_on_statement, found.missing_locally

    return work


def _pandas(site: Site) -> Work:
    import datacompy
    import pandas

    return partial(_compare, site, pandas.read_csv, datacompy.PandasCompare)


def _polars(site: Site) -> Work:
    import datacompy
    import polars

    return partial(_compare, site, polars.read_csv, datacompy.PolarsCompare)


def _compare(site: Site, read_csv: Callable[..., Any], engine: Callable[..., Any]) -> tuple[int, int, int]:
    found = engine(*(read_csv(site.folder / name) for name in ("ours.csv", "theirs.csv")), join_columns="id")
    return int(found.count_matching_rows()), len(found.df1_unq_rows), len(found.df2_unq_rows)
