"""Creating, upgrading and checking the schema."""

from pathlib import Path
from typing import TYPE_CHECKING

import sqlalchemy as sa

from billing.errors import ConfigurationError
from billing.store.database import Database
from billing.store.transaction import Transaction

if TYPE_CHECKING:
    from alembic.config import Config
    from alembic.script import ScriptDirectory

_MIGRATIONS = Path(__file__).with_name("migrations")


def alembic_config(tx: Transaction) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": tx.connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Brings the schema up to date in one transaction. Several processes may run this at once."""
    from alembic import command

    database.prepare()
    with database.write() as tx:
        tx.lock("migrations")
        if not _is_current(tx):
            command.upgrade(alembic_config(tx), "head")


def require_current_schema(database: Database) -> None:
    if database.path and not database.path.exists():
        raise ConfigurationError(f"there is no database at {database.path}; run `strex-billing migrate`")
    with database.read() as tx:
        if not _is_current(tx):
            raise ConfigurationError("the database schema is not up to date; run `strex-billing migrate`")


def is_ours(tx: Transaction) -> bool:
    """Whether the database holds this service's schema, of this version or an older one."""
    return sa.inspect(tx.connection).has_table("payments") and bool(_stored_revisions(tx, _scripts(tx)))


def _is_current(tx: Transaction) -> bool:
    scripts = _scripts(tx)
    return _stored_revisions(tx, scripts) == set(scripts.get_heads())


def _scripts(tx: Transaction) -> "ScriptDirectory":
    from alembic.script import ScriptDirectory

    return ScriptDirectory.from_config(alembic_config(tx))


def _stored_revisions(tx: Transaction, scripts: "ScriptDirectory") -> set[str]:
    if not sa.inspect(tx.connection).has_table("alembic_version"):
        return set()
    stored: set[str] = set(tx.execute(sa.text("SELECT version_num FROM alembic_version")).scalars())
    if unknown := stored - {script.revision for script in scripts.walk_revisions()}:
        raise ConfigurationError(
            f"the database schema ({min(unknown)}) is newer than this version of strex-billing; "
            "upgrade strex-billing"
        )
    return stored
