from pathlib import Path

import click

from benchmarks import adoption, billing_runs, end_to_end, holds, revenue, start, stored, traffic, upgrade
from benchmarks.measuring import sync_milliseconds
from benchmarks.results import results_table
from benchmarks.sites import sites_on

_GROUPS = {
    "traffic": traffic.run,
    "billing": billing_runs.run,
    "end-to-end": end_to_end.run,
    "stored": stored.run,
    "adoption": adoption.run,
    "holds": holds.run,
    "upgrade": upgrade.run,
    "revenue": revenue.run,
    "start": start.run,
}
_DATABASES = ("sqlite", "postgresql")


@click.command()
@click.option("--only", "groups", type=click.Choice(_GROUPS), multiple=True, default=list(_GROUPS))
@click.option("--database", "databases", type=click.Choice(_DATABASES), multiple=True, default=_DATABASES)
@click.option("--scale", type=click.FloatRange(0.001), default=1.0, help="0.1 is a tenth of each size.")
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    default="/var/tmp",
    show_default=True,
    help="On the disk to measure, with 10 GB free.",
)
def main(groups: list[str], databases: list[str], scale: float, folder: Path) -> None:
    """Run each job beside its baseline. The targets are for scale 1."""
    click.echo(f"A synced write to {folder} takes {sync_milliseconds(folder):.2f} ms.")
    for database in databases:
        results = []
        with sites_on(database, folder) as sites:
            for group in groups:
                for result in _GROUPS[group](sites, scale):
                    click.echo(f"{database}: {result.job}: {result.ratio:.2f}", err=True)
                    results.append(result.on_postgresql() if database == "postgresql" else result)
        click.echo(f"\n{database}\n{results_table(results)}")


if __name__ == "__main__":
    main()
