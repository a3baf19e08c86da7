"""What release 0.1.0 got wrong, written into its own kept database, and put right by the upgrade."""

import gzip
import json
import uuid
from datetime import datetime, timedelta
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from billing.store.database import Database
from billing.subscriptions.tables import ConsentEvent, Installation
from service.operations.recovery import prepare_database
from tests.releases.keep import SETTINGS
from tests.support.members import bill_through, charges, history, reversals
from tests.support.site import open_site

RELEASE = Path(__file__).parents[2] / "releases" / "0.1.0"
NAMED, POLITE, DROPPED, TWICE, LOYAL, LATE = (f"+479200000{digit}" for digit in range(6))


class OldDatabase:
    """Adds rows to it, as copies of those that it has."""

    def __init__(self, tx, now):
        self.tx, self.now, self.tables = tx, now, sa.MetaData()
        self.tables.reflect(tx.connection)

    def copy(self, name, *where, **changes):
        table = self.tables.tables[name]
        row = self.tx.execute(table.select().where(*map(sa.text, where))).first()._asdict() | changes
        self.tx.execute(table.insert(), row)
        return row["id"]

    def member(self, msisdn, imported=True, **changes):
        made = {"id": str(uuid.uuid5(uuid.NAMESPACE_DNS, msisdn) if imported else uuid.uuid4())}
        plain = dict.fromkeys(("consent_id", "first_payment_id", "keyword", "config", "reference", "paid_by"))
        since = {"consent": "existing", "created_at": self.now - timedelta(days=70)}
        return self.copy("subscriptions", msisdn=msisdn, **made | plain | since | changes)

    def wrote(self, msisdn, text, kind="other"):
        when = dict.fromkeys(("sent_at", "created_at"), self.now - timedelta(days=60))
        nothing = dict.fromkeys(("keyword", "payment_id", "subscription_id"))
        return self.copy(
            "inbound_messages", id=str(uuid.uuid4()), msisdn=msisdn, text=text, kind=kind, **when | nothing
        )


@pytest.fixture
def upgraded(databases, database_kind, tmp_path):
    stored = gzip.decompress((RELEASE / f"{database_kind}.gz").read_bytes())
    now = datetime.fromisoformat(
        json.loads(gzip.decompress((RELEASE / f"{database_kind}.json.gz").read_bytes()))["at"]
    )
    with databases.fresh(database_kind, migrated=False) as url:
        if database_kind == "sqlite":
            Path(url.removeprefix("sqlite:///")).write_bytes(stored)
        else:
            with psycopg.connect(url) as connection:
                connection.execute(stored)
        database = Database(url)
        with database.write() as tx:
            old = OldDatabase(tx, now)
            for msisdn in (NAMED, POLITE, DROPPED, TWICE, LOYAL):
                old.member(msisdn)
            old.member(TWICE, imported=False)
            old.wrote(NAMED, "STOPP AVIS", "stop")
            old.wrote(POLITE, "Vennligst stopp")
            query = f"messageId=m1&destination=2333&source={DROPPED[1:]}&userData=STOPP".encode()
            raw = {"gateway": "link", "kind": "inbound", "method": "GET", "query": query, "body": b""}
            old.copy("callbacks", id=10**6, object_id=old.wrote(DROPPED, ""), due_at=None, **raw)
            old.wrote(LOYAL, "Takk for en god avis")
            old.wrote(LATE, "STOPP", "stop")
            paid = {
                "id": str(uuid.uuid4()),
                "msisdn": LATE,
                "subscription_id": old.member(LATE),
                "attempt": 1,
            }
            old.copy("payments", "subscription_id IS NOT NULL", "status = 'billed'", **paid)
        database.close()
        with open_site(url, tmp_path, SETTINGS, now, seed=1) as site:
            yield site


def test_missed_stops_take_effect_and_duplicates_get_a_case(upgraded):
    site = upgraded
    assert [entry["kind"] for entry in history(site, LATE)] == ["consent", "stop", "paid"]
    proposed = [
        row for row in site.shop.all("/v1/reversals") if row["reason"] == "charged_after_cancellation"
    ]
    assert [(row["status"], site.reread({"id": row["payment_id"]})["msisdn"]) for row in proposed] == [
        ("proposed", LATE)
    ]
    assert [case["kind"] for case in site.open_cases()].count("duplicate_subscription") == 1
    for day in ("2027-02-11", "2027-02-12"):
        site.bill_on(day)
    assert sorted(one.msisdn for one in site.world.books if one.msisdn.startswith("+4792")) == [
        TWICE,
        TWICE,
        LOYAL,
    ]
    assert site.texts_to(POLITE) == []


def test_an_upgrade_that_was_cut_short_adds_nothing_twice(upgraded):
    with upgraded.runtime.db.write() as tx:
        entries = tx.count(ConsentEvent)
        tx.update(Installation, has_record=False)
    prepare_database(upgraded.runtime)
    with upgraded.runtime.db.read() as tx:
        assert tx.count(ConsentEvent) == entries


def test_what_release_0_2_0_had_announced_goes_on_as_it_would_have_there(tmp_path):
    """The database was made by that release, and the charges are those that it went on to make."""
    kept = Path(__file__).with_name("under_way_in_0.2.0.db.gz")
    (tmp_path / "billing.db").write_bytes(gzip.decompress(kept.read_bytes()))
    announced = {
        "a trial": [("01-25", 100), ("02-25", 100), ("03-25", 9900)],
        "an introductory price, then a rise": [("02-11", 100), ("03-11", 9900), ("04-11", 14900)],
        "a pause": [("03-15", 9900), ("04-15", 9900)],
        "two rises, on the notice's last day": [("02-10", 12900), ("03-10", 12900), ("04-10", 13900)],
        "two rises": [("01-15", 9900), ("02-15", 12900), ("03-15", 12900), ("04-15", 13900)],
        "a longer interval": [("01-15", 9900), ("02-15", 99000)],
        "a shorter interval": [("03-01", 9900), ("04-01", 9900)],
        "a cut": [("01-15", 7900), ("02-15", 7900), ("03-15", 7900), ("04-15", 7900)],
    }
    at = datetime.fromisoformat("2027-01-11T09:01Z")
    with open_site(f"sqlite:///{tmp_path}/billing.db", tmp_path, at=at, seed=1) as site:
        assert [change["notices"] for change in site.shop.all("/v1/plans/avis/prices")] == 2 * [
            {"accepted": 2}
        ]
        bill_through(site, "2027-04-20")
        assert {name: charges(site, f"+479100000{n}") for n, name in enumerate(announced, 1)} == announced
        assert (reversals(site), any(site.world.subscribers.phones.values())) == ([], False)
