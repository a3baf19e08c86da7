from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command

from billing.errors import ConfigurationError
from billing.store.database import Database
from billing.store.schema import alembic_config, migrate, require_current_schema
from service.operations.catalog import all_tables
from tests.support.site import at_once


def describe(url):
    """Unlike Alembic's comparison, this takes in checks, primary keys and the conditions of indexes."""

    def plain(value):
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, list) else str(value)

    with closing(Database(url)) as database, database.read() as tx:
        inspector = sa.inspect(tx.connection)
        aspects = ("columns", "foreign_keys", "indexes", "unique_constraints", "check_constraints")
        return {
            table: {
                part["name"]: plain(part) | {"type": repr(part.get("type"))}
                for aspect in aspects
                for part in getattr(inspector, f"get_{aspect}")(table)
            }
            | {"primary key": inspector.get_pk_constraint(table)}
            for table in inspector.get_table_names()
            if table != "alembic_version"
        }


def test_the_migrations_build_what_the_models_declare(databases, database_kind, database_url):
    with databases.fresh(database_kind, migrated=False) as declared_url:
        with closing(Database(declared_url)) as database, database.write() as tx:
            all_tables()[0].metadata.create_all(tx.connection)
        assert describe(database_url) == describe(declared_url)


def test_migrations_that_start_together_all_succeed(databases, database_kind):
    with databases.fresh(database_kind, migrated=False) as url:

        def start_up(_):
            with closing(Database(url)) as database:
                migrate(database)
                require_current_schema(database)

        at_once(4, start_up)
        assert set(describe(url)) == {table.name for table in all_tables()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("INSERT INTO alembic_version VALUES ('9999')", "is newer than this version"),
        ("DELETE FROM alembic_version", "run `strex-billing migrate`"),
    ],
)
def test_a_schema_of_another_version_is_refused(database_url, change, message):
    with closing(Database(database_url)) as database:
        with database.write() as tx:
            tx.execute(sa.text(change))
        with pytest.raises(ConfigurationError, match=message):
            require_current_schema(database)


def test_keys_and_their_sessions_outlast_the_rebuilding_of_their_table(databases, database_kind):
    with databases.fresh(database_kind, migrated=False) as url, closing(Database(url)) as database:
        with database.write() as tx:
            command.upgrade(alembic_config(tx), "0001")
            tx.execute(
                sa.text("INSERT INTO api_keys VALUES ('k', 'd', 'finance', NULL, 'n', '2027-01-01', NULL)")
            )
            tx.execute(sa.text("INSERT INTO console_sessions VALUES ('s', 'k', '2027-01-02')"))
        migrate(database)
        with database.read() as tx:
            joined = "SELECT name FROM api_keys JOIN console_sessions ON key_id = api_keys.id"
            assert tx.execute(sa.text(joined)).all() == [("n",)]
