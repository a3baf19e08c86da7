"""The manual's worked example. `MOVING_IN_MEMBERS=2000` runs it at the size that it names."""

import os
import re
import tomllib
from collections import Counter
from datetime import UTC, date, datetime, timedelta

import pytest

from tests.support.manual import Reader
from tests.support.processes import ROOT

MANUAL = (ROOT / "docs" / "moving-in.md").read_text("utf-8")
MEMBERS = int(os.environ.get("MOVING_IN_MEMBERS", 30))


def live_through(site, first_day, last_day):
    for days in range((last_day - first_day).days + 1):
        site.bill_on(first_day + timedelta(days))


@pytest.mark.parametrize("is_rehearsal", [False, True])
def test_each_phone_pays_each_period_exactly_once(start, tmp_path, monkeypatch, is_rehearsal):
    monkeypatch.chdir(tmp_path)
    settings = tomllib.loads(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1])
    site = start(settings, at=datetime(2028, 3 if is_rehearsal else 2, 1, 5, tzinfo=UTC))
    reader = Reader(site, MANUAL.replace("members=2000", f"members={MEMBERS}"))
    reader.follow("1.")
    assert f"new: {MEMBERS}" in reader.follow("2.")
    reader.follow("3.")
    if not is_rehearsal:
        live_through(site, date(2028, 2, 1), date(2028, 2, 29))
    reader.follow("5.")
    assert [one for one in site.world.requests if one.method != "GET"] == []

    site.bill_on("2028-03-01")
    assert re.search(rf"agrees +{MEMBERS}\n", reader.follow("4."))
    rows = site.finance.get("/v1/reports/comparison", **{"from": "2028-02-01"})["rows"]
    assert Counter(row["outcome"] for row in rows) == {"agrees": MEMBERS}
    assert site.totals(last_day="2028-02-29")["gross"] == MEMBERS * 9900

    live_through(site, date(2028, 3, 2), date(2028, 3, 31))
    assert "2028-02: 0.00 unexplained" in reader.follow("6.")
    paid = Counter((one.msisdn, one.at.month) for one in site.world.books if one.at.month in (2, 3))
    assert (len(paid), set(paid.values())) == (2 * MEMBERS, {1})
    assert (site.open_cases(), site.finance.all("/v1/reversals"), site.ledger_problems()) == ([], [], [])

    reader.follow("Going back")
    assert (tmp_path / "back.csv").read_text("utf-8").count("2028-04-") >= MEMBERS
    assert '"status":"pending"' in reader.follow("External payments")
