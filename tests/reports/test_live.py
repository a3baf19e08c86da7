from collections import Counter
from datetime import date
from importlib import import_module

import pytest

from billing.keys.tables import Role
from billing.payments.live_totals import ALL_TIME, LiveTotal, discard_old_minutes
from sandbox.subscribers import Fate
from tests.support.keywords import bind
from tests.support.members import member, text
from tests.support.moving import adopted, theirs, told
from tests.support.site import DAY, HOUR, at_once, number_with
from tests.support.statements import imported, line, undo

LIVE = "/v1/reports/live"
revision = import_module("billing.store.migrations.versions.0019_live_totals")


def totals(site, **filters):
    return [tuple(row.values()) for row in site.finance.get(LIVE, **filters)["totals"]]


def kept(tx):
    return sorted(tuple(vars(row).values()) for row in tx.all(LiveTotal) if row.billed or row.failed)


def assert_equal_to_a_count(site):
    """The migration counts the payments afresh, so this tests both."""
    assert site.ledger_problems() == []
    with site.runtime.db.write() as tx:
        before = kept(tx)
        tx.delete(LiveTotal)
        revision.fill(tx.connection)
        assert kept(tx) == before


def test_an_appeal_is_summed_by_minute_and_operator_and_its_total_outlasts_the_window(site):
    bind(site, campaign="TV")
    for number in ("+4791000001", "+4791000002", number_with(Fate.NO_FUNDS)):
        text(site, "gi", "strex", number)
    site.billed()
    live = site.client(Role.TOTALS).get(LIVE, keyword="gI")
    assert live["totals"] == [{"currency": "NOK", "count": 2, "gross": 20000}]
    assert live["by_minute"] == [live["totals"][0] | {"minute": "2027-01-11T09:00:00Z", "failed": 1}]
    failed = Counter(row["operator"] or "none" for row in site.finance.all("/v1/payments", status="failed"))
    assert {row["operator"]: row["failed"] for row in live["by_operator"] if row["failed"]} == failed
    assert totals(site, campaign="TV") == totals(site, keyword="GI", minutes=1) == [("NOK", 2, 20000)]
    assert totals(site, campaign="none") == totals(site, keyword="none") == [("NOK", 1, 4900)]
    assert totals(site, merchant="rival") == site.client(Role.TOTALS, "rival").get(LIVE)["totals"] == []

    site.clock.advance(seconds=HOUR)
    later = site.finance.get(LIVE, keyword="gi")
    assert later == live | {"by_minute": [], "as_of": later["as_of"]}
    assert (totals(site, minutes=60), totals(site, minutes=61)) == ([], [("NOK", 3, 24900)])
    assert_equal_to_a_count(site)


def test_a_reversal_is_taken_off_and_a_failure_that_is_billed_after_all_moves_over(site):
    gift, failed = site.billed(), site.pay(msisdn=number_with(Fate.NO_FUNDS), amount=1000)
    site.shop.post(f"/v1/payments/{gift['id']}/reversal")
    site.pass_time(2, 3, 15, 60)
    assert (site.reread(gift)["status"], totals(site)) == ("reversed", [("NOK", 0, 0)])
    statement = imported(site, line(site.reread(failed)))
    assert totals(site) == [("NOK", 1, 1000)]
    assert_equal_to_a_count(site)
    undo(site, statement)
    assert totals(site) == [("NOK", 0, 0)]
    assert_equal_to_a_count(site)


def test_an_unknown_payment_is_no_failure_and_currencies_are_kept_apart(site):
    unknown = site.pay(text="Takk", msisdn=number_with(Fate.BILLED_WITHOUT_WORD), gateway="link")
    site.pass_time(2, 73 * HOUR, HOUR)
    assert (site.reread(unknown)["status"], site.finance.get(LIVE)["by_operator"]) == ("unknown", [])
    site.billed()
    adopted(site, theirs(day=str(site.runtime.local_day()), amount=290, currency="SEK"), gateway="link")
    assert totals(site) == [("NOK", 1, 4900), ("SEK", 1, 290)]


def test_another_systems_charge_follows_its_campaign_and_history_is_left_out(start):
    site = start({"gateways": {"strex": {"books_start_on": date(2027, 1, 1)}}})
    lines = theirs(), theirs("old-2", msisdn="+4791000001"), theirs("old-3", "2026-12-01", amount=100)
    adopted(site, *lines, dry_run="true")
    assert totals(site) == []
    statement = adopted(site, *lines)
    assert totals(site, campaign="none") == [("NOK", 2, 19800)]
    member(site, next_charge_on="2027-01-12", campaign="Vinter")
    told(site, gateway_ref="old-2", msisdn="+4791000001", campaign="Vår")
    assert totals(site, campaign="Vinter") == totals(site, campaign="Vår") == [("NOK", 1, 9900)]
    assert totals(site, campaign="none") == []
    assert_equal_to_a_count(site)
    undo(site, statement)
    assert_equal_to_a_count(site)


def test_gifts_that_come_together_are_all_counted(site):
    at_once(8, lambda index: site.pay(msisdn=f"+479100000{index}", gateway="link"))
    site.pass_time(2, 10)
    assert totals(site) == [("NOK", 8, 8 * 4900)]


def test_old_minutes_are_discarded_and_a_late_reversal_brings_none_back(site):
    site.billed()
    gift = site.billed()
    site.clock.advance(seconds=7 * DAY - 60)
    assert (discard_old_minutes(site.runtime), totals(site, minutes=10080)) == (0, [("NOK", 2, 9800)])
    site.clock.advance(seconds=3 * DAY)
    assert discard_old_minutes(site.runtime) == 1
    site.shop.post(f"/v1/payments/{gift['id']}/reversal")
    site.pass_time(2, 3, 15, 60)
    with site.runtime.db.write() as tx:
        assert [(row.minute, row.billed) for row in tx.all(LiveTotal)] == [(ALL_TIME, 1)]
        tx.update(LiveTotal, gross=1)
    assert site.ledger_problems() == ["the live totals of acme in NOK are not the sums of its payments"]


@pytest.mark.only_on("sqlite")
def test_a_filter_that_cannot_be_meant_is_refused(site):
    for query in ({"minutes": 0}, {"minutes": 10081}, {"merchant": "acne"}, {"campaign": ""}):
        assert site.finance.request("GET", LIVE, params=query).status_code == 422, query
    assert site.rival.request("GET", LIVE, params={"merchant": "acme"}).status_code == 422
