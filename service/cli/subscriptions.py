from typing import BinaryIO

import click

from billing.money import format_amount
from billing.subscriptions.importing import import_subscriptions
from billing.tabular.columns import Hints
from service.cli.options import current_runtime
from service.cli.statements import hint_options, seekable


@click.group()
def subscriptions() -> None:
    """Recurring charges."""


@subscriptions.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--merchant", required=True)
@click.option("--gateway", help="For rows that name none. By default the merchant's default gateway.")
@click.option("--dry-run", is_flag=True, help="Check the file, and store nothing.")
@hint_options
def take_over(file: BinaryIO, merchant: str, gateway: str | None, dry_run: bool, hints: Hints) -> None:
    """Take over subscribers who have already consented, from a CSV or XLSX file."""
    with seekable(file) as content:
        summary = import_subscriptions(current_runtime(), merchant, gateway, content, hints, dry_run)
    click.echo(f"new: {summary.new}\nalready here: {summary.known}\ndue at once: {summary.due_at_once}")
    for (interval, currency), amount in sorted(summary.amounts.items()):
        click.echo(f"{interval}: {format_amount(amount, currency)}")
    if dry_run:
        click.echo("This was a dry run: nothing was stored.")
