"""Telling a database from a copy of it. It stores the name of its home, and a copy is somewhere else."""

from typing import Any

import sqlalchemy as sa

from billing.errors import DatabaseUnavailable
from billing.store.database import Database
from billing.store.transaction import Transaction

A_COPY = "a copy"
"""The `home` of a backup, which no database ever is."""

# A dump that is loaded gets new object ids. Two new servers give the same ones, hence the server's own id.
_POSTGRESQL_HOME = """
    SELECT concat_ws(' ', 'postgresql', system_identifier, oid, 'installation'::regclass::oid)
    FROM pg_control_system(), pg_database WHERE datname = current_database()
"""


def database_identity(tx: Transaction) -> str:
    """A copy of a SQLite file cannot be told by its place, so it is marked when it is made."""
    return str(tx.execute(sa.text(_POSTGRESQL_HOME)).scalar_one()) if tx.is_postgresql else "sqlite"


def refuse_copies(database: Database) -> None:
    """A node that outlives its database would reconnect to the restored one, and charge renewals again."""
    if database.path is None:
        sa.event.listen(database.engine, "connect", _refuse_a_copy)


def accept_copies(database: Database) -> None:
    if sa.event.contains(database.engine, "connect", _refuse_a_copy):
        sa.event.remove(database.engine, "connect", _refuse_a_copy)


def _refuse_a_copy(connection: Any, _record: object) -> None:
    (has_table,) = connection.execute("SELECT to_regclass('installation') IS NOT NULL").fetchone()
    at_home = f"SELECT 1 FROM installation WHERE home = ({_POSTGRESQL_HOME})"
    if not (has_table and connection.execute(at_home).fetchone()):
        connection.close()
        raise DatabaseUnavailable("the database was replaced; run `strex-billing migrate` once it is whole")
    connection.commit()
