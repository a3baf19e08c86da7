import gzip
import json
from datetime import datetime
from pathlib import Path

import psycopg
import pytest

from service.demo.stage import Client
from tests.releases.keep import SETTINGS
from tests.support.site import NUMBER, PAYMENT, open_site

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/sqlite.gz"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def opened(request, databases, database_kind, tmp_path):
    """Today's service on a release's database, migrated, with the keys that it issued."""
    stored = gzip.decompress((request.param / f"{database_kind}.gz").read_bytes())
    kept = json.loads(gzip.decompress((request.param / f"{database_kind}.json.gz").read_bytes()))
    settings = dict(SETTINGS)
    if "stops_file" in kept:
        (tmp_path / "stops.log").write_text(kept["stops_file"], "utf-8")
        settings["stops_file"] = str(tmp_path / "stops.log")
    with databases.fresh(database_kind, migrated=False) as url:
        if database_kind == "sqlite":
            Path(url.removeprefix("sqlite:///")).write_bytes(stored)
        else:
            with psycopg.connect(url) as connection:
                connection.execute(stored)
        with open_site(url, tmp_path, settings, datetime.fromisoformat(kept["at"]), seed=1) as site:
            site.shop, site.finance = (
                Client(site.url, kept[name], site.runtime.new_id) for name in ("merchant_key", "finance_key")
            )
            yield site, kept


def without_later_fields(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: without_later_fields(value, then[name]) for name, value in now.items() if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [without_later_fields(*pair) for pair in zip(now, then, strict=True)]
    return now


def test_a_release_is_kept():
    assert RELEASES


def test_all_that_a_release_answered_is_still_answered(opened):
    site, kept = opened
    for path, then in kept["answers"].items():
        assert then.get("data") != [], f"nothing was kept for {path}"
        assert without_later_fields(site.finance.get(path), then) == then
    assert site.ledger_problems() == []


def test_its_payments_say_what_they_were_for_and_all_are_in_the_revenue(opened):
    site, _ = opened
    owners = {row["id"]: row for row in site.finance.all("/v1/subscriptions")}
    payments = site.finance.all("/v1/payments")
    for payment in (row for row in payments if row["subscription_id"]):
        owner = owners[payment["subscription_id"]]
        assert (payment["plan"], payment["keyword"]) == (owner["plan"], owner["keyword"])
        assert payment["period_end"] > payment["period"]
    rows = site.finance.get("/v1/reports/revenue", **{"from": "2000-01-01", "to": "2100-01-01"})["rows"]
    assert sum(row["gross"] for row in rows if row["currency"] == "NOK") == site.totals()["gross"]


def test_work_goes_on_where_the_release_left_it(opened):
    site, kept = opened
    order = PAYMENT | {"metadata": {"navn": "Blåbær"}}
    assert site.shop.call("POST", "/v1/payments", key="kept", json=order)["status"] == "billed"

    site.bill_on("2027-02-10")
    assert site.reread({"id": kept["reported_payment"]})["status"] == "billed"
    assert site.world.books == []

    site.bill_on("2027-02-11")
    (subscription,) = site.shop.all("/v1/subscriptions", msisdn=NUMBER)
    assert [(row["period"], row["status"]) for row in site.payments_of(subscription)] == [
        ("2027-01-11", "billed"),
        ("2027-02-11", "billed"),
    ]
    assert len(site.world.books) == 1
    assert site.ledger_problems() == []


def test_a_stop_that_a_release_stored_outranks_an_older_consent(opened):
    site, kept = opened
    if "stopped" not in kept:
        pytest.skip("this release's stops are tried in tests/service/operations/test_upgrades.py")
    old = {"consent": "existing", "consented_at": "2026-06-01T12:00:00Z", "next_charge_on": "2027-02-15"}
    body = old | {"plan": "avis", "msisdn": kept["stopped"]}
    assert site.shop.request("POST", "/v1/subscriptions", json=body).json()["code"] == "consent_outranked"


def test_a_statement_that_a_release_stored_can_be_undone(opened):
    site, _ = opened
    for statement in site.finance.all("/v1/statements"):
        assert site.finance.post(f"/v1/statements/{statement['id']}/undo", note="Wrong")["undone_at"]
    assert [case for case in site.open_cases() if case["kind"].startswith("missing")] == []
    assert site.ledger_problems() == []
