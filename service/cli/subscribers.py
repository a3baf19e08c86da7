import click

from billing.msisdn import normalize_msisdn
from service.cli.options import current_runtime, tell
from service.privacy.erasure import erase_subscriber


@click.group()
def subscribers() -> None:
    """A subscriber's personal data."""


@subscribers.command()
@click.argument("number")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def erase(number: str, yes: bool) -> None:
    """Erase a phone number, with its texts and metadata, at every merchant. The books stay as they are."""
    msisdn, runtime = normalize_msisdn(number), current_runtime()
    if not yes:
        click.confirm(f"Erase {msisdn} for good?", abort=True, err=True)
    changed = erase_subscriber(runtime, msisdn)
    for table, rows in sorted(changed.items()):
        click.echo(f"{table}: {rows}")
    tell(
        "Erased. Backups and exported files still hold the number."
        if changed
        else "Nothing holds that number."
    )
