from collections.abc import Iterable
from datetime import datetime
from typing import BinaryIO

import click

from reports.csv_export import settlement_csv
from reports.scope import Scope
from reports.settlement import build_settlement
from reports.text_table import settlement_table
from service.cli import current_runtime

DAY = click.DateTime(["%Y-%m-%d"])


@click.group()
def report() -> None:
    """Reports for finance."""


@report.command()
@click.option("--from", "first_day", type=DAY, required=True, help="The first local day.")
@click.option("--to", "last_day", type=DAY, required=True, help="The last local day, included.")
@click.option("--merchant")
@click.option("--gateway")
@click.option("--format", "output_format", type=click.Choice(["table", "json", "csv"]), default="table")
@click.option("--output", type=click.File("wb", atomic=True), default="-")
def settlement(
    first_day: datetime,
    last_day: datetime,
    merchant: str | None,
    gateway: str | None,
    output_format: str,
    output: BinaryIO,
) -> None:
    """Gross, reversed, fees and net."""
    result = build_settlement(current_runtime(), Scope(first_day.date(), last_day.date(), merchant, gateway))
    content: Iterable[bytes]
    if output_format == "csv":
        content = settlement_csv(result)
    elif output_format == "json":
        content = [result.model_dump_json(indent=2).encode(), b"\n"]
    else:
        content = [settlement_table(result).encode()]
    output.writelines(content)


commands = [report]
