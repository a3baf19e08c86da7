"""A batch travels as a document and a single row as parameters. Nobody should be able to tell."""

from contextlib import closing
from datetime import date, datetime, timedelta

import pytest
import sqlalchemy as sa

from billing.facts import Method
from billing.payments.tables import Payment, Step
from billing.store.database import Database
from reconciler.inbox.tables import Callback, CallbackKind
from tests.support.site import START

SIZES = (1, 3, 40)
VALUES = [
    ("text", 'æ😀 "quoted" \\ \n\t\x7f'),
    ("text", "\\u0000"),
    ("text", "null"),
    ("text", "007"),
    ("text", ""),
    ("text", "a\0b"),
    ("text", "\ud800"),
    ("options", {"z": 1, "a": [True, None, 1.5, 10**30]}),
    ("options", {"nul": "\0", "half": "\ud800"}),
    ("options", {}),
    ("goodwill", 2**63 - 1),
    ("goodwill", 2**63),
    ("period", date(1, 2, 3)),
    ("delivered", False),
    ("step", Step.ASK),
    ("billed_at", datetime.fromisoformat("2026-10-25T02:30:00.000001+02:00")),
    ("billed_at", START.replace(tzinfo=None)),
    ("tries", None),
]


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def payments(count):
    sale = {"merchant": "acme", "gateway": "strex", "amount": 100, "currency": "NOK", "description": "Gave"}
    times = {"created_at": START, "send_by": START}
    return [Payment(id=f"{n:04}", method=Method.DIRECT, **sale, **times) for n in range(count)]


def stored_or_refusal(database, rows, name, values):
    """With the values in the last rows."""
    try:
        with database.write() as tx:
            tx.delete(Payment)
            for row, value in zip(reversed(rows), values, strict=False):
                setattr(row, name, value)
            if rows[0].is_stored:
                tx.insert(Payment, payments(len(rows)))
                tx.save(rows)
            else:
                tx.insert(Payment, rows)
            return repr(getattr(tx.get(Payment, rows[-1].id), name))
    except (sa.exc.StatementError, OverflowError, UnicodeError) as error:
        return type(getattr(error, "orig", error))


@pytest.mark.parametrize("is_update", [False, True])
def test_a_value_fares_in_a_batch_as_it_does_in_one_row(database, is_update):
    for name, value in VALUES:
        outcomes = set()
        for size, holders in [(1, 1), (3, 2), (40, 2), (40, 40)]:
            rows = payments(size)
            for row in rows if is_update else ():
                row.mark_stored()
            outcomes.add(stored_or_refusal(database, rows, name, [value] * holders))
        assert len(outcomes) == 1, (name, value)


@pytest.mark.parametrize("size", [*SIZES, 2001])
def test_each_row_is_saved_with_its_own_values(database, size):
    rows = payments(size + 1)
    with database.write() as tx:
        tx.insert(Payment, rows)
        for n, row in enumerate(rows[1:], 1):
            row.tries, row.step, row.check_at = n, Step.WATCH, START + timedelta(seconds=n)
            row.options = {"flag": True if n % 2 else 1}
        tx.save(reversed(rows))
        assert repr(tx.all(Payment, order_by=[Payment.c.id])) == repr(rows)


@pytest.mark.parametrize("size", SIZES)
def test_bytes_come_back_as_they_were(database, size):
    bodies = [bytes([0, 255, n]) for n in range(size)]
    request = {"gateway": "strex", "method": "POST", "content_type": "", "query": b"", "received_at": START}
    database.append(Callback, [Callback(kind=CallbackKind.DLR, body=body, **request) for body in bodies])
    with database.read() as tx:
        assert [row.body for row in tx.all(Callback, order_by=[Callback.c.id])] == bodies


def test_rows_are_found_by_their_whole_value(database):
    database.append(Payment, payments(3))
    with database.read() as tx:
        assert [row.id for row in tx.where_in(Payment, "id", ["0000\0", "0001", "2"])] == ["0001"]
        assert len(tx.where_in(Payment, "created_at", [START])) == 3
        assert len(tx.where_in(Payment, "amount", [100, 2])) == 3
