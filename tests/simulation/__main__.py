"""python -m tests.simulation --seed N, with --payments N or --move-ins N or both"""

import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import click

from service.startup import tune_process
from tests.simulation.move_in import simulate_move_in
from tests.simulation.run import AuditError, simulate
from tests.support.databases import Databases

_IN_MEMORY = Path("/dev/shm")
_PAYMENTS, _PROGRESS_SECONDS = 1000, 60


@click.command()
@click.option("--seed", default=1, show_default=True)
@click.option(
    "--payments",
    type=click.IntRange(min=1),
    help=f"At least this many; {_PAYMENTS} if no move-ins are asked for.",
)
@click.option("--database", type=click.Choice(["sqlite", "postgresql"]), default="sqlite", show_default=True)
@click.option("--real-http", is_flag=True, help="Use sockets on loopback, not calls within the process.")
@click.option(
    "--move-ins",
    type=click.IntRange(min=1),
    help="Run this many move-ins, from --seed on, before any payments.",
)
def main(seed, payments, database, real_http, move_ins):
    """Run the service against the sandbox through faults and crashes, and audit the money."""
    tune_process()
    failed = move_in(range(seed, seed + move_ins), database, real_http) if move_ins else []
    if payments or not move_ins:
        pay(seed, payments or _PAYMENTS, database, real_http)
    if failed:
        raise click.ClickException(f"{len(failed)} of {move_ins} move-ins failed: seeds {failed}")


def pay(seed, payments, database, real_http):
    started = shown_at = time.monotonic()
    cpu_before = time.process_time()

    def show_progress(made):
        nonlocal shown_at
        if time.monotonic() > shown_at + _PROGRESS_SECONDS:
            shown_at = time.monotonic()
            click.echo(f"{made:,} of {payments:,} payments after {shown_at - started:,.0f} s", err=True)

    with fresh(database) as (database_url, folder):
        try:
            run = simulate(database_url, folder, seed, payments, real_http, on_progress=show_progress)
        except AuditError as error:
            show_figures(error.figures)
            raise click.ClickException("\n".join([str(error), *error.__notes__])) from None
    show_figures(run.figures())
    click.echo(f"fingerprint: {run.fingerprint()}")
    seconds, cpu_seconds = time.monotonic() - started, time.process_time() - cpu_before
    click.echo(f"Seed {seed} passed both audits in {seconds:.0f} s ({cpu_seconds:.0f} s of CPU).")


def show_figures(figures):
    for name, counts in figures.items():
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in sorted(counts.items()))
        click.echo(f"{name:<20}{counts.total():>9,}  {kinds}")


def move_in(seeds, database, real_http):
    """Returns the seeds that failed."""
    figures, failed = Counter(), []
    for seed in seeds:
        with fresh(database) as (database_url, folder):
            try:
                figures += simulate_move_in(database_url, folder, seed, real_http).figures()
            except AuditError as error:
                failed.append(seed)
                click.echo("\n".join([str(error), *error.__notes__]), err=True)
    for name, count in sorted(figures.items()):
        click.echo(f"{name:<34}{count:>7,}")
    passed = len(seeds) - len(failed)
    click.echo(
        f"{passed} of {len(seeds)} move-in(s) passed both audits in {time.process_time():.0f} s of CPU."
    )
    return failed


@contextmanager
def fresh(database):
    with (
        tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder,
        Databases(Path(folder)) as databases,
        databases.fresh(database) as database_url,
    ):
        yield database_url, Path(folder)


main()
