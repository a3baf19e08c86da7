import threading
from contextlib import ExitStack, closing, suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa

from billing.errors import DatabaseUnavailable
from billing.payments.intents import queued_payment
from billing.payments.tables import Payment
from billing.store.database import Database
from billing.store.tables import RateLimit
from reconciler.inbox.tables import Callback
from tests.support.site import PAYMENT, START, at_once


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def test_the_hour_that_repeats_in_autumn_comes_back_as_two_moments(database):
    first = datetime(2026, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Oslo"))
    rows = [RateLimit(id=str(fold), next_slot_at=first.replace(fold=fold)) for fold in (0, 1)]
    with database.write() as tx:
        tx.insert(RateLimit, rows)
    with database.read() as tx:
        summer, winter = (row.next_slot_at for row in tx.all(RateLimit, order_by=[RateLimit.c.next_slot_at]))
    assert summer == datetime.fromisoformat("2026-10-25T02:30+02:00")
    assert winter - summer == timedelta(hours=1)


def test_a_large_batch_keeps_apart_moments_that_only_compare_as_equal(database):
    first = datetime(2026, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Oslo"))
    rows = [RateLimit(id=str(n), next_slot_at=first) for n in range(300)]
    rows[-1].next_slot_at = first.replace(fold=1)
    with database.write() as tx:
        tx.insert(RateLimit, rows)
        assert tx.count(RateLimit, RateLimit.c.next_slot_at > first) == 1


def test_a_large_batch_skips_what_exists_or_else_is_undone_whole(database):
    rows = [RateLimit(id=str(n), next_slot_at=START) for n in range(300)]
    database.append(RateLimit, [rows[200]])
    with pytest.raises(sa.exc.IntegrityError):
        database.append(RateLimit, rows)
    with database.write() as tx:
        assert tx.insert(RateLimit, rows, skip_existing=True) == 299


@pytest.mark.parametrize("count", [1, 2, 2001])
def test_a_batch_comes_back_as_it_was_written(database, count):
    text = 'a "quoted" \\u0041 \\ %s\n\t{null} Ærø 🎁'
    odd = {"body": bytes(range(256)), "query": b"", "method": "null", "content_type": "", "problem": text}
    callbacks = [Callback(gateway=str(n), kind="dlr", received_at=START, **odd) for n in range(count)]
    sale = {
        "merchant": "acme",
        "gateway": "strex",
        "method": "direct",
        "currency": "NOK",
        "description": text,
    }
    payments = [queued_payment(str(n), START, amount=2**62 + 1, **sale) for n in range(count)]
    with database.write() as tx:
        assert tx.insert(Callback, callbacks) == tx.insert(Payment, payments) == count
        assert tx.insert(Payment, payments, skip_existing=True) == 0
        for row in payments:
            row.merchant_data, row.period, row.send_at, row.doubted = (
                {text: [text, 1]},
                START.date(),
                None,
                True,
            )
        tx.save(payments * 2)
    with database.read() as tx:
        stored = tx.all(Callback, order_by=[Callback.c.id])
        assert [vars(row) for row in stored] == [vars(row) | {"id": n} for n, row in enumerate(callbacks, 1)]
        assert {row.id: row for row in tx.all(Payment)} == {row.id: row for row in payments}


def stored_payment(database):
    sale = {"merchant": "acme", "gateway": "strex", "currency": "NOK", "description": "Gave", "amount": 1}
    database.append(Payment, [queued_payment("p", START, method="direct", merchant_data={"a": 1}, **sale)])
    with database.read() as tx:
        return tx.get(Payment, "p")


def test_a_row_that_is_read_is_what_its_type_says(database):
    payment = stored_payment(database)
    assert (type(payment), payment.status.name, payment.failure_code) == (Payment, "PENDING", None)


def test_any_change_is_saved_and_nothing_else(database):
    payment = stored_payment(database)
    payment.vat_class, payment.merchant_data["a"] = "news", True
    with database.write() as tx:
        tx.update(Payment, description="Changed by another")
        tx.save([payment])
        saved = tx.get(Payment, "p")
    assert (saved.vat_class, saved.description) == ("news", "Changed by another")
    assert saved.merchant_data["a"] is True


def test_a_change_that_could_not_be_saved_is_an_error(database):
    with pytest.raises(TypeError, match=r"no \['slot'\] and needs \['next_slot_at'\]"):
        RateLimit(id="strex", slot=START)
    payment = stored_payment(database)
    payment.amuont = 2
    with pytest.raises(AttributeError, match="amuont"), database.write() as tx:
        tx.save([payment])
    with pytest.raises(ValueError, match="has not been stored"), database.write() as tx:
        tx.save([RateLimit(id="strex", next_slot_at=START)])


@pytest.mark.only_on("postgresql")
@pytest.mark.parametrize("ask_after", [0, 3600])
def test_a_connection_that_the_server_has_ended_is_replaced(database, database_url, monkeypatch, ask_after):
    monkeypatch.setattr("billing.store.database._ASK_AFTER_SECONDS", ask_after)
    with database.read() as tx:
        session = tx.driver.info.backend_pid
    with closing(Database(database_url)) as other, other.read() as tx:
        assert tx.execute(sa.select(sa.func.pg_terminate_backend(session, 60_000))).scalar()
    with database.write() as tx:
        assert tx.count(RateLimit) == 0


def test_a_fault_in_a_statement_is_not_taken_for_an_outage(database):
    with pytest.raises(sa.exc.DBAPIError), database.read() as tx:
        tx.execute(sa.text("SELECT no_such_column FROM payments"))


@pytest.mark.only_on("postgresql")
def test_the_loser_of_a_deadlock_is_told_to_try_again(database):
    both_hold_one = threading.Barrier(2)

    def cross(index):
        with suppress(DatabaseUnavailable), database.write() as tx:
            tx.lock(str(index))
            both_hold_one.wait()
            tx.lock(str(1 - index))
            return "committed"
        return "unavailable"

    assert sorted(at_once(2, cross)) == ["committed", "unavailable"]


@pytest.mark.only_on("postgresql")
def test_a_server_that_has_become_read_only_is_an_outage(database):
    with pytest.raises(DatabaseUnavailable, match="read-only"), database.write() as tx:
        tx.execute(sa.text("SET TRANSACTION READ ONLY"))
        tx.insert(RateLimit, [RateLimit(id="strex", next_slot_at=START)])


@pytest.mark.only_on("postgresql")
def test_a_full_pool_gives_503_and_then_recovers(start, monkeypatch):
    monkeypatch.setattr("billing.store.database.WAIT_SECONDS", 0.2)
    site = start()
    shop = site.shop
    with ExitStack() as held:
        with suppress(DatabaseUnavailable):
            while True:
                held.enter_context(site.runtime.db.read())
        refused = [shop.request("POST", "/v1/payments", json=PAYMENT), site.call_back("link", data="x")]
    assert [(r.status_code, r.headers["Retry-After"]) for r in refused] == [(503, "5")] * 2
    assert site.moved(site.billed()) == [4900]
