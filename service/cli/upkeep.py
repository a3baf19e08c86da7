"""Commands for looking after an installation."""

from contextlib import closing
from pathlib import Path

import click

from billing.settings.file import config_path, load_settings
from billing.store.database import Database
from service.cli.options import tell
from service.operations import doctor as checks
from service.operations.backup import back_up
from service.operations.findings import Level
from service.operations.recovery import prepare_database
from service.operations.restore import restore as restore_from
from service.redaction import Redactor
from service.startup import unchecked_runtime


@click.command()
def doctor() -> None:
    """Check the configuration, the database and the credentials."""
    problems = 0
    with closing(unchecked_runtime()) as runtime:
        redactor = Redactor(runtime.settings)
        for finding in checks.examine(runtime, config_path()):
            click.echo(f"{finding.level:<8} {finding.subject}: {redactor.hide_secrets(finding.detail)}")
            problems += finding.level is Level.PROBLEM
    if problems:
        raise click.ClickException(f"found {problems} problem(s)")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(file: Path) -> None:
    """Copy the SQLite database to a new file, also while it is in use."""
    with closing(Database(load_settings().database_url)) as database:
        if database.path is None:
            raise click.ClickException("this copies SQLite databases; for PostgreSQL, use pg_dump")
        if not database.path.exists():
            raise click.ClickException(f"there is no database at {database.path}")
        back_up(database.path, file)
    tell(f"Wrote {file}, and checked it.")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Fill a new SQLite or PostgreSQL database from a SQLite file.

    The configuration's database_url names the new database.
    """
    with closing(unchecked_runtime()) as runtime:
        restore_from(file, runtime.db, tell)
        tell(f"Restored {file}.")
        for sentence in prepare_database(runtime):
            tell(sentence)
    tell("If the old service still runs, stop it, and then run `strex-billing bill --assume-sent` here.")
