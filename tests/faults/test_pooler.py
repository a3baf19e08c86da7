"""Behind real PgBouncer in transaction mode, with fewer sessions than clients."""

import os
import tempfile
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from tests.support.processes import Processes, free_port, installed
from tests.support.site import at_once, open_site


@pytest.fixture
def pooled_url(databases):
    pgbouncer, port = installed("pgbouncer"), free_port()
    with databases.fresh("postgresql", migrated=False) as url, tempfile.TemporaryDirectory() as name:
        with psycopg.connect(url, autocommit=True) as direct:
            host, its_port, database = direct.info.host, direct.info.port, direct.info.dbname
            direct.execute(f"ALTER DATABASE {database} SET timezone = 'Pacific/Auckland'")
        (folder := Path(name)).chmod(0o755)
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\nbilling = host={host} port={its_port} dbname={database} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )
        # It refuses to run as root, and the server's socket is open to the server's own user.
        as_user = ["--user", Path(host).owner()] if os.geteuid() == 0 else []
        with Processes(folder) as processes:
            processes.start(*as_user, "pgbouncer.ini", program=pgbouncer).listening_on(port)
            yield f"postgresql://postgres@127.0.0.1:{port}/billing"


def test_the_service_works_and_leaves_nothing_in_a_session(pooled_url, tmp_path):
    with open_site(pooled_url, tmp_path) as site:
        assert site.shop
        payments = at_once(12, lambda number: site.pay(msisdn=f"+47412345{number:02}"))
        site.subscribe()
        site.bill_on("2027-01-11")
        site.shop.post(f"/v1/payments/{payments[0]['id']}/reversal")
        site.pass_time(2, 10)

        assert (site.totals()["gross"], site.totals()["reversed"]) == (13 * 4900, 4900)
        assert site.reread(payments[1])["created_at"] == payments[1]["created_at"]
        assert (
            site.command("report", "transactions", "--from", "2027-01-11", "--to", "2027-01-11").exit_code
            == 0
        )
        assert site.ledger_problems() == []

        stall_limit = sa.text("SHOW idle_in_transaction_session_timeout")
        with site.runtime.db.write() as tx:
            assert tx.execute(stall_limit).scalar() == "1min"
        left = "SELECT FROM pg_prepared_statements UNION ALL SELECT FROM pg_locks WHERE locktype = 'advisory'"
        for _ in range(6):
            with site.runtime.db.read() as tx:
                assert (tx.execute(stall_limit).scalar(), tx.execute(sa.text(left)).all()) == ("0", [])


@pytest.mark.only_on("postgresql")
def test_a_direct_connection_keeps_its_settings_and_prepared_statements(site):
    with site.runtime.db.read() as tx:
        assert tx.execute(sa.text("SHOW idle_in_transaction_session_timeout")).scalar() == "1min"
        assert tx.driver.prepare_threshold is not None
