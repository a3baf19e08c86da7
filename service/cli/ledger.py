import click

from billing.money import format_amount
from reconciler.audit import verify_ledger
from reports.text_table import text_table
from service.cli.options import current_runtime


@click.group()
def ledger() -> None:
    """The double-entry ledger."""


@ledger.command()
def verify() -> None:
    """Work out every verdict afresh, and check the ledger against them."""
    audit = verify_ledger(current_runtime())
    rows = [
        [currency, account, format_amount(amount)]
        for (currency, account), amount in sorted(audit.balances.items())
    ]
    click.echo(text_table(["currency", "account", "balance"], rows, figures=1))
    for problem in audit.problems:
        click.echo(problem)
    if audit.problems:
        raise click.ClickException(f"the ledger has {len(audit.problems)} problem(s)")
    click.echo(f"The ledger agrees with the evidence: {audit.entries} entries, {audit.payments} payments.")
