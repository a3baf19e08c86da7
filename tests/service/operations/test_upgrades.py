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
from tests.support.members import history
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
