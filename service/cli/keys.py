import click

from billing.keys.access import create_key, list_keys, revoke_key
from billing.keys.tables import Role
from reports.text_table import text_table
from service.cli.options import current_runtime, tell


@click.group()
def keys() -> None:
    """Create, list and revoke API keys."""


@keys.command()
@click.option("--merchant", help="The only merchant that the key sees. A merchant key needs one.")
@click.option(
    "--role", type=click.Choice([role.value for role in Role]), default="merchant", show_default=True
)
@click.option("--name", help="Who holds it. Decisions are recorded under this name.")
def create(merchant: str | None, role: str, name: str | None) -> None:
    """Print a new key. It is shown only this once."""
    if role == Role.MERCHANT and merchant is None:
        raise click.ClickException(
            "say whose key it is: --merchant NAME or --role finance, support, auditor or totals"
        )
    click.echo(create_key(current_runtime(), Role(role), merchant, name))


@keys.command("list")
def show() -> None:
    """List the keys, without their secrets, and the people who have signed in with none."""
    rows = [
        [
            key.id,
            key.role,
            key.merchant,
            key.name,
            key.created_at.date(),
            "revoked" if key.revoked_at else "active",
        ]
        for key in list_keys(current_runtime())
    ]
    click.echo(text_table(["id", "role", "merchant", "name", "created", "status"], rows), nl=False)


@keys.command()
@click.argument("key_id")
def revoke(key_id: str) -> None:
    """Revoke a key, or sign a person out everywhere, by the id that `keys list` shows."""
    tell(f"Revoked {revoke_key(current_runtime(), key_id)}.")
