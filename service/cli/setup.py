import os
import secrets
from contextlib import closing
from importlib.resources import files

import click

from billing.settings.file import config_path
from billing.store import schema
from service.cli.options import tell
from service.operations.recovery import prepare_database
from service.startup import unchecked_runtime


@click.command()
def init() -> None:
    """Write a commented billing.toml with fresh secrets."""
    path = config_path()
    text = files("service").joinpath("billing.template.toml").read_text("utf-8")
    while "{token}" in text:
        text = text.replace("{token}", secrets.token_hex(20), 1)
    text = text.replace("{webhook_secret}", f"whsec_{secrets.token_hex(24)}")
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise click.ClickException(f"{path} exists already, and was left as it is") from None
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
    tell(f"Wrote {path}. It points at `strex-billing sandbox`. Next: strex-billing migrate")


@click.command()
def migrate() -> None:
    """Create or upgrade the database schema."""
    with closing(unchecked_runtime()) as runtime:
        schema.migrate(runtime.db)
        for sentence in prepare_database(runtime):
            tell(sentence)
    tell("The schema is up to date.")
