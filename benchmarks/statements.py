"""A statement's dry run, beside datacompy's comparison of the same data from two CSV files."""

from contextlib import closing

from benchmarks import history
from benchmarks.measuring import Work, apart, expect, measure
from benchmarks.results import Result
from benchmarks.sites import ACCOUNT, Site
from billing.money import to_major
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from reconciler.statements.importing import import_statement

_HEADINGS = "id,date,msisdn,amount,currency\n"


def run(site: Site) -> Result:
    lines = apart(_write_files, site)
    ours, theirs = measure(_dry_run, site), measure(_compare, site)
    expect("matched, missing there and missing here", ours.answer, theirs.answer)
    job = f"Statement of {lines:,} lines"
    return Result(job, ours.seconds, theirs.seconds, "s", None, 1, ours.peak_mb, theirs.peak_mb)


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
        for batch in tx.in_batches(Payment):
            payments = [row for row in batch if row.status == PaymentStatus.BILLED]
            ours.writelines(_line(runtime, row) for row in payments)
            payments[0].id = runtime.new_id()
            payments[1].amount += 100
            theirs.writelines(_line(runtime, row) for row in payments)
            count += len(payments)
    return count


def _line(runtime: Runtime, row: Payment) -> str:
    return f"{row.id},{runtime.local_day(row.billed_at)},{row.msisdn},{to_major(row.amount)},NOK\n"


def _dry_run(site: Site) -> Work:
    runtime = site.open(history.END)

    def work() -> tuple[int, int, int]:
        with (site.folder / "theirs.csv").open("rb") as file:
            found = import_statement(runtime, ACCOUNT, file, "theirs.csv", "benchmark", dry_run=True).summary
        return found.matched, found.missing_on_statement, found.missing_locally

    return work


def _compare(site: Site) -> Work:
    import datacompy
    import pandas as pd

    def work() -> tuple[int, int, int]:
        frames = (pd.read_csv(site.folder / name) for name in ("ours.csv", "theirs.csv"))
        found = datacompy.PandasCompare(*frames, join_columns="id")
        return int(found.count_matching_rows()), len(found.df1_unq_rows), len(found.df2_unq_rows)

    return work
