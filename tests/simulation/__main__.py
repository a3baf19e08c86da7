"""python -m tests.simulation --seed N --payments N"""

import sys
import tempfile
import time
from pathlib import Path

import click

from service.startup import tune_process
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
def main(seed, payments, database, real_http):
    """Run the service against the sandbox through faults and crashes, and audit the money."""
    tune_process()
    started = time.monotonic()

    def show_progress(made):
        if sys.stderr.isatty():
            click.echo(f"{made:,} of {payments:,} payments\r", nl=False, err=True)

    with (
        tempfile.TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder,
        Databases(Path(folder)) as databases,
        databases.fresh(database) as database_url,
    ):
        try:
            run = simulate(database_url, Path(folder), seed, payments, real_http, on_progress=show_progress)
        except AuditError as error:
            raise click.ClickException("\n".join([str(error), *error.__notes__])) from None
    for name, counts in run.figures().items():
        kinds = ", ".join(f"{kind} {count:,}" for kind, count in sorted(counts.items()))
        click.echo(f"{name:<18}{counts.total():>9,}  {kinds}")
    click.echo(f"fingerprint: {run.fingerprint()}")
    seconds, cpu_seconds = time.monotonic() - started, time.process_time()
    click.echo(f"Seed {seed} passed both audits in {seconds:.0f} s ({cpu_seconds:.0f} s of CPU).")


main()
