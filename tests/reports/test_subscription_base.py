import json
from collections import Counter

import pytest

from sandbox.subscribers import Fate
from tests.support.members import (
    act,
    live,
    member,
    on_plan,
    patch,
    put_plan,
    text,
)

YEAR = {"from": "2027-01-01", "to": "2027-12-31"}


def figures(row, names):
    return [row[name] for name in names.split()]


def test_the_base_rolls_forward_to_what_is_stored(site):
    put_plan(site, trial_days=30), put_plan(site, "aar", amount=120_000, interval="yearly", description="År")
    stops, switches, pauses, fails, slow = (on_plan(site, msisdn=f"+479100000{digit}") for digit in range(5))
    member(site, interval="weekly", amount=1200)
    site.world.subscribers.fates |= {fails["msisdn"]: Fate.BARRED, slow["msisdn"]: Fate.NO_FUNDS}
    site.bill_on("2027-02-10")
    del site.world.subscribers.fates[slow["msisdn"]]
    site.bill_on("2027-02-11")
    text(site, "STOPP", msisdn=stops["msisdn"])
    site.bill_on("2027-03-01")
    on_plan(site, msisdn=stops["msisdn"])
    patch(site, switches, plan="aar")
    act(site, pauses, "pause")

    report = site.finance.get("/v1/reports/subscriptions", **YEAR)
    paper = [row for row in report["rows"] if row["plan"] == "avis"]
    assert [figures(row, "month opening new returned switched stopped lost closing") for row in paper] == [
        ["2027-01", 0, 5, 0, 0, 0, 0, 5],
        ["2027-02", 5, 0, 0, 0, 1, 1, 3],
        ["2027-03", 3, 0, 1, -1, 0, 0, 3],
    ]
    assert [figures(row, "mrr_opening mrr_expansion mrr_contraction mrr_closing") for row in paper] == [
        [0, 0, 0, 0],
        [0, 5 * 9900, 0, 3 * 9900],
        [3 * 9900, 0, 9900, 2 * 9900],
    ]
    march = [row for row in report["rows"] if row["month"] == "2027-03"]
    assert {row["plan"]: row["closing"] for row in march} == Counter(row["plan"] for row in live(site))
    assert next(row["mrr_closing"] for row in march if row["plan"] is None) == 5200
    assert [figures(row, "month retry tried recovered recovered_amount") for row in report["retries"]] == [
        ["2027-02", 1, 1, 1, 9900]
    ]

    later = ["report", "subscriptions", "--from", "2027-03-01", "--to", "2027-03-31"]
    assert json.loads(site.command(*later, "--format", "json").stdout)["rows"] == march
    assert "Monthly recurring revenue" in site.command(*later).stdout
    csv = site.shop.request("GET", "/v1/reports/subscriptions", params=YEAR | {"format": "csv"}).text
    assert "297.00,1,1,99.00" in csv


@pytest.mark.only_on("sqlite")
def test_a_span_with_no_subscriptions_is_empty(site):
    member(site)
    for days in ({"from": "2026-01-01", "to": "2026-12-31"}, {"from": "2030-01-01", "to": "2030-01-31"}):
        report = site.finance.get("/v1/reports/subscriptions", **days)
        assert report["rows"] == report["retries"] == []
