"""python -m tests.simulation --seed N --payments N, or --seed N --move-ins N"""

import sys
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


@click.command()
@click.option("--seed", default=1, show_default=True)
@click.option(
    "--payments", type=click.IntRange(min=1), default=1000, show_default=True, help="At least this many."
)
@click.option("--database", type=click.Choice(["sqlite", "postgresql"]), default="sqlite", show_default=True)
@click.option("--real-http", is_flag=True, help="Use sockets on loopback, not calls within the process.")
@click.option(
    "--move-ins", type=click.IntRange(min=1), help="Run this many move-ins instead, from --seed on."
)
def main(seed, payments, database, real_http, move_ins):
    """Run the service against the sandbox through faults and crashes, and audit the money."""
    tune_process()
    if move_ins:
        move_in(range(seed, seed + move_ins), database, real_http)
        return
    started = time.monotonic()

    def show_progress(made):
        if sys.stderr.isatty():
            click.echo(f"{made:,} of {payments:,} payments\r", nl=False, err=True)

    with fresh(database) as (database_url, folder):
        try:
            run = simulate(database_url, folder, seed, payments, real_http, on_progress=show_progress)
        except AuditError as error:
            raise click.ClickException("\n".join([str(error), *error.__notes__])) from None
    for name, counts in run.figures().items():
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in sorted(counts.items()))
        click.echo(f"{name:<18}{counts.total():>9,}  {kinds}")
    click.echo(f"fingerprint: {run.fingerprint()}")
    seconds, cpu_seconds = time.monotonic() - started, time.process_time()
    click.echo(f"Seed {seed} passed both audits in {seconds:.0f} s ({cpu_seconds:.0f} s of CPU).")


def move_in(seeds, database, real_http):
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
    if failed:
        raise click.ClickException(f"{len(failed)} of {len(seeds)} move-ins failed: seeds {failed}")
    click.echo(f"{len(seeds)} move-in(s) passed both audits in {time.process_time():.0f} s of CPU.")


@contextmanager
def fresh(database):
    with (
        tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder,
        Databases(Path(folder)) as databases,
        databases.fresh(database) as database_url,
    ):
        yield database_url, Path(folder)


main()
