"""Prices and retries, where something else has gone wrong too."""

import pytest

from sandbox.subscribers import Fate
from tests.support.members import bind_paper, charges, member, put_plan, reversals, sign_up_by_code, text
from tests.support.site import DAY, NUMBER, open_site
from tests.support.statements import imported, line, undo


def test_a_statement_that_is_undone_uses_up_no_introductory_period(site):
    put_plan(site, intro={"amount": 100, "periods": 1})
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    subscription = site.shop.post("/v1/subscriptions", msisdn=NUMBER, plan="avis", consent="existing")
    site.bill_on("2027-01-11")
    undo(site, imported(site, line(*site.payments_of(subscription))))
    assert site.subscription(subscription)["intro_periods_left"] == 1


@pytest.mark.parametrize("starts_on", ["2027-01-11", "2027-01-12"])
def test_a_keyword_that_is_read_after_a_rise_costs_what_it_did_when_it_was_sent(site, starts_on):
    put_plan(site)
    bind_paper(site, plan="avis")
    text(site, "AVIS", delay_seconds=DAY)
    site.shop.post("/v1/plans/avis/prices", amount=12900, starts_on=starts_on)
    site.pass_time(DAY, 2)
    assert charges(site) == [("01-12", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_retry_that_was_asked_for_after_the_backup_is_not_made_again(database_url, tmp_path):
    backup = tmp_path / "backup.db"
    with open_site(database_url, tmp_path) as site:
        site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
        subscription = member(site, gateway="link")
        site.bill_on("2027-01-15")
        assert site.command("backup", backup).exit_code == 0
        site.world.subscribers.fates.clear()
        site.shop.post(f"/v1/subscriptions/{subscription['id']}/retry")
        site.pass_time(2)
        assert charges(site) == [("01-15", 9900)]

    with open_site(f"sqlite:///{backup}", tmp_path, at=site.clock.now(), seed=1, port=site.port) as restored:
        restored.bill_on("2027-01-16")
        assert charges(restored) == []


def test_a_sign_up_outlives_wrong_decisions_that_are_undone(site):
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    subscription = sign_up_by_code(site)
    site.pass_time(4 * DAY)
    (case,) = site.open_cases()
    for outcome in ("billed", "not_billed"):
        site.finance.post(f"/v1/cases/{case['id']}/resolve", note="A guess", outcome=outcome)
        site.finance.post(f"/v1/cases/{case['id']}/undo", note="A mistake")
        site.pass_time(2)
    imported(site, line(*site.payments_of(subscription)))
    assert site.subscription(subscription)["status"] == "active"
    assert reversals(site) == []


def test_a_sign_up_that_a_wrong_decision_has_ended_is_given_back(site):
    site.world.subscribers.fates[NUMBER] = Fate.BILLED_WITHOUT_WORD
    subscription = sign_up_by_code(site)
    site.pass_time(4 * DAY)
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="A guess", outcome="not_billed")
    site.shop.post(f"/v1/subscriptions/{subscription['id']}/cancel")
    site.finance.post(f"/v1/cases/{case['id']}/undo", note="A mistake")
    imported(site, line(*site.payments_of(subscription)))
    assert site.subscription(subscription)["cancel_reason"] == "first_payment_failed"
    assert reversals(site) == [("proposed", "charged_after_cancellation")]
