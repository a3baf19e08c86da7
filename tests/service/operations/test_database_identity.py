"""Dumps made and loaded by PostgreSQL's own programs."""

import subprocess

import pytest

from billing.errors import DatabaseUnavailable
from tests.support.databases import start_postgresql
from tests.support.members import charges, member
from tests.support.postgresql import programs
from tests.support.site import open_site

pytestmark = pytest.mark.only_on("postgresql")


def dump(url):
    return subprocess.check_output([programs() / "pg_dump", "--format=custom", url])


def load(backup, url):
    subprocess.run([programs() / "pg_restore", "--no-owner", "--dbname", url], input=backup, check=True)


def test_a_second_restore_to_a_new_server_is_noticed_like_the_first(site, database_url, tmp_path):
    member(site, gateway="link")
    backup = dump(database_url)
    with start_postgresql() as first:
        load(backup, first.url())
        with open_site(first.url(), tmp_path, seed=1):
            backup = dump(first.url())
    site.clock.advance(days=5)
    with start_postgresql() as second:
        load(backup, second.url())
        with open_site(second.url(), tmp_path, at=site.clock.now(), seed=2) as restored:
            restored.bill_on("2027-01-16", hour=12)
            assert (len(restored.shop.all("/v1/payments")), charges(restored)) == (1, [])


def test_a_node_that_runs_through_a_restore_waits_for_migrate_and_charges_nobody_again(
    site, databases, database_url
):
    def assert_refused():
        with pytest.raises(DatabaseUnavailable, match="replaced"):
            site.bill()
        assert site.shop.request("GET", "/healthz").status_code == 503

    member(site, gateway="link")
    backup, name = dump(database_url), site.runtime.db.engine.url.database
    site.bill_on("2027-01-15")
    charged = charges(site)
    assert len(charged) == 1

    databases.postgresql.run(f"DROP DATABASE {name} WITH (FORCE)")
    databases.postgresql.run(f"CREATE DATABASE {name}")
    assert_refused()
    load(backup, database_url)
    assert_refused()

    assert "1 due renewal(s) are treated as possibly sent" in site.command("migrate").stderr
    site.bill_on("2027-01-16")
    assert charges(site) == charged
