import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from billing.errors import BillingError
from billing.payments.tables import Payment
from billing.store.database import Database
from billing.subscriptions.stops_file import stops_file
from service.operations import restore as restoring
from tests.support.processes import eventually
from tests.support.site import HOUR, PAYMENT, open_site

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def restore(site, monkeypatch):
    def run(file, url):
        with monkeypatch.context() as patch:
            patch.setenv("BILLING_DATABASE_URL", url)
            return site.command("restore", file)

    return run


@pytest.fixture
def postgresql_url(databases):
    with databases.fresh("postgresql", migrated=False) as url:
        yield url


@contextmanager
def reopened(site, url, tmp_path):
    (tmp_path / "restored").mkdir()
    site.close()
    with open_site(url, tmp_path / "restored", at=site.clock.now(), seed=1, port=site.port) as restored:
        assert restored.finance.all("/v1/holds", status="active") == []
        yield restored


def new_database(site, folder):
    """Without the stops_file beside it, it would be held as a copy, and charge nobody for that reason."""
    shutil.copy(stops_file(site.runtime), folder)
    return f"sqlite:///{folder}/new.db"


def payments_in(url):
    with closing(Database(url)) as database, database.read() as tx:
        return tx.count(Payment)


def test_a_backup_taken_under_load_restores_with_all_that_came_before_it(site, restore, tmp_path):
    billed, stop = [], threading.Event()

    def keep_billing():
        while not stop.is_set():
            billed.append(site.billed()["id"])

    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(keep_billing)
        eventually(lambda: len(billed) >= 3 or load.done())
        before = set(billed)
        result = site.command("backup", tmp_path / "copy.db")
        stop.set()
        load.result()
    assert result.exit_code == 0
    assert [(path.name, path.stat().st_mode & 0o777) for path in tmp_path.glob("*copy*")] == [
        ("copy.db", 0o600)
    ]

    assert "bill --assume-sent" in restore(tmp_path / "copy.db", f"sqlite:///{tmp_path}/bare.db").stderr
    url = new_database(site, tmp_path)
    restore(tmp_path / "copy.db", url)
    with reopened(site, url, tmp_path) as restored:
        assert before <= {payment["id"] for payment in restored.finance.all("/v1/payments", status="billed")}
        assert restored.ledger_problems() == []


@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_stop_that_the_backup_lacks_holds_once_it_is_entered_again(site, restore, tmp_path, gateway):
    subscription = site.subscribe(gateway=gateway)
    site.command("backup", tmp_path / "copy.db")
    url = new_database(site, tmp_path)
    restore(tmp_path / "copy.db", url)
    with reopened(site, url, tmp_path) as restored:
        restored.command("bill", "--assume-sent")
        restored.finance.post(f"/v1/subscriptions/{subscription['id']}/cancel")
        restored.pass_time(2, 10, 60, 300, 2, HOUR)
        restored.bill_on("2027-02-11")
        assert len(restored.payments_of(subscription)) == 1
        assert restored.world.books == []


def test_a_move_to_postgresql_keeps_everything_and_carries_on(site, restore, postgresql_url, tmp_path):
    site.shop.post(f"/v1/payments/{site.billed(metadata={'z': [1.5, None], 'a': 'Ø'})['id']}/reversal")
    first = site.shop.call("POST", "/v1/payments", json=PAYMENT | {"gateway": "link"}, key="order-1")
    site.call_back("link", data=b"\x00\xff unreadable")
    site.pass_time(2, 10, HOUR)

    result = restore(site.runtime.db.path, postgresql_url)
    assert "payments: 2 rows copied and verified" in result.stderr
    lists = {path: site.finance.all(path) for path in ("/v1/payments", "/v1/reversals", "/v1/cases")}
    totals = site.totals()
    with reopened(site, postgresql_url, tmp_path) as moved:
        for path, rows in lists.items():
            assert moved.finance.all(path) == rows != []
        assert moved.totals() == totals
        old_key = {"Authorization": f"Bearer {site.shop.key}"}
        again = moved.shop.call(
            "POST", "/v1/payments", json=PAYMENT | {"gateway": "link"}, key="order-1", headers=old_key
        )
        assert again["id"] == first["id"]
        # This takes the next id of the evidence, the callbacks and the ledger.
        moved.billed(gateway="link", msisdn="+4791234567")
        assert moved.ledger_problems() == []


def test_a_copy_that_differs_is_not_kept(site, restore, postgresql_url, monkeypatch):
    site.billed()
    copy_rows = restoring._copy_rows

    def copy_badly(table, source, target):
        copy_rows(table, source, target)
        target.update(Payment, amount=1)

    monkeypatch.setattr(restoring, "_copy_rows", copy_badly)
    assert "the copy of payments differs" in restore(site.runtime.db.path, postgresql_url).stderr
    assert payments_in(postgresql_url) == 0


def test_a_move_is_refused_while_the_service_still_writes(site, postgresql_url):
    with closing(Database(postgresql_url)) as target, pytest.raises(BillingError, match="stop the service"):
        restoring.restore(site.runtime.db.path, target, lambda line: "payments" in line and site.pay())
    assert payments_in(postgresql_url) == 0


def test_nothing_is_ever_overwritten(site, restore, postgresql_url, tmp_path):
    site.pay()
    site.command("backup", tmp_path / "copy.db")
    site.pay()
    restore(site.runtime.db.path, postgresql_url)
    live_url = site.runtime.settings.database_url

    assert "exists already" in site.command("backup", tmp_path / "copy.db").stderr
    assert "exists already" in restore(tmp_path / "copy.db", live_url).stderr
    assert "is not empty" in restore(tmp_path / "copy.db", postgresql_url).stderr
    assert [payments_in(url) for url in (f"sqlite:///{tmp_path}/copy.db", live_url, postgresql_url)] == [
        1,
        2,
        2,
    ]


def test_a_log_left_by_an_earlier_database_is_not_replayed_into_the_restored_one(site, restore, tmp_path):
    (tmp_path / "new.db-wal").write_bytes(b"old")
    assert "new.db-wal exists already" in restore(site.runtime.db.path, f"sqlite:///{tmp_path}/new.db").stderr


@pytest.mark.parametrize("kind", ["text", "another database", "cut short"])
def test_a_file_that_is_no_sound_backup_is_refused(site, restore, tmp_path, kind):
    file = tmp_path / "copy.db"
    if kind == "text":
        file.write_text("not a database\n" * 100)
    elif kind == "another database":
        with closing(sqlite3.connect(file)) as connection:
            connection.execute("CREATE TABLE payments (id)")
    else:
        site.command("backup", file)
        file.write_bytes(file.read_bytes()[:-8192])
    result = restore(file, f"sqlite:///{tmp_path}/new.db")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert str(file) in result.stderr
    assert list(tmp_path.glob("*new.db*")) == []
