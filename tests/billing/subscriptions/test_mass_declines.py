from unittest import mock

import pytest

from sandbox.subscribers import Fate
from tests.support.holds import active, bring, charged, hold, numbers, reasons, release
from tests.support.members import (
    live,
    member,
)
from tests.support.site import HOUR, NUMBER
from tests.support.statements import imported, line, undo


def subscribe(site, count, rejected, first=0, **fields):
    for index in range(count):
        msisdn = member(site, msisdn=f"+4791{first + index:06}", **fields)["msisdn"]
        site.world.subscribers.fates[msisdn] = Fate.REJECTS if index < rejected else Fate.BILLED


def test_many_rejections_cancel_nobody_and_hold_the_account_until_its_case_is_resolved(site):
    subscribe(site, 5, rejected=5)
    site.bill_on("2027-01-15")
    site.world.subscribers.fates.clear()
    site.bill_on("2027-01-16")
    assert "held" in site.command("bill").stderr
    (case,) = site.open_cases()
    assert (case["kind"], len(live(site)), site.world.books) == ("renewals_held", 5, [])
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="The sender was wrong")
    site.bill_on("2027-01-17")
    assert len(site.world.books) == 5


@pytest.mark.only_on("sqlite")
def test_a_few_rejections_cancel_those_subscribers(site):
    subscribe(site, 16, rejected=3)
    site.bill_on("2027-01-15")
    site.pass_time(300)
    assert (len(live(site)), site.open_cases()) == (13, [])


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("days", "held"),
    [
        ({15: (16, 3)}, False),
        ({15: (15, 3)}, True),
        ({15: (1, 1), 16: (1, 1), 17: (1, 1)}, False),
        ({15: (20, 1), 16: (3, 3)}, True),
    ],
)
def test_rejections_that_are_reported_late_count_among_the_renewals_that_went_with_them(site, days, held):
    for day, (count, rejected) in days.items():
        subscribe(site, count, rejected, 100 * day, gateway="link", next_charge_on=f"2027-01-{day}")
    members = len(live(site))
    with mock.patch.object(site.sandbox, "tick", return_value=0):
        for day in days:
            site.bill_on(f"2027-01-{day}")
    assert {row["status"] for row in site.shop.all("/v1/payments")} == {"pending"}
    site.pass_time(HOUR, 2, 300)
    canceled = 0 if held else sum(rejected for _, rejected in days.values())
    kinds = [case["kind"] for case in site.open_cases()]
    assert (len(live(site)), kinds) == (members - canceled, ["renewals_held"] * held)


def run_with(site, gateway="strex", **fates):
    bring(site, sum(fates.values()), options=["--gateway", gateway])
    each = [Fate(fate) for fate, count in fates.items() for _ in range(count)]
    site.world.subscribers.fates |= dict(zip(numbers(len(each)), each, strict=True))
    site.bill_on("2027-01-15")
    site.pass_time(10, 300)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("gateway", ["strex", "link"])
@pytest.mark.parametrize("fate", ["barred", "no_such_subscriber"])
def test_any_code_that_cancels_holds_when_it_comes_in_masses(site, gateway, fate):
    run_with(site, gateway, **{fate: 40})
    (held,) = active(site)
    assert (held["reason"], held["gateway"], len(live(site))) == ("mass_decline", gateway, 40)
    assert "DELETE" not in {request.method for request in site.world.requests}
    assert site.pay(gateway=gateway)["status"] == "pending"
    answer = site.shop.request("POST", f"/v1/holds/{held['id']}/release", json={"note": "Fine"})
    assert answer.status_code == 403

    site.world.subscribers.fates.clear()
    release(site.finance, held)
    site.bill_on("2027-01-15", hour=11)
    assert (charged(site), site.open_cases()) == ([*numbers(40), NUMBER], [])


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("fates", "left"),
    [
        ({"barred": 2}, 0),
        ({"barred": 3, "billed": 13}, 13),
        ({"barred": 4, "no_funds": 30, "billed": 6}, 36),
        ({"no_funds": 40}, 40),
    ],
)
def test_an_ordinary_day_holds_nothing(site, fates, left):
    run_with(site, **fates)
    assert (active(site), len(live(site))) == ([], left)


def test_undoing_the_resolution_holds_again(site):
    run_with(site, barred=3)
    (case,) = site.open_cases()
    site.finance.post(f"/v1/cases/{case['id']}/resolve", note="Mended")
    assert active(site) == []
    site.finance.post(f"/v1/cases/{case['id']}/undo", note="It was not")
    assert [one["reason"] for one in active(site)] == ["mass_decline"]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("minutes_later", [0, 10])
def test_declines_that_another_hold_spares_still_show_a_wrong_setting(site, minutes_later):
    members = bring(site, 4, options=["--gateway", "link"])
    site.world.subscribers.fates |= dict.fromkeys([*numbers(4), NUMBER], Fate.BARRED)
    due = {"gateway": "link", "next_charge_on": "2027-01-15"}
    if not minutes_later:
        member(site, **due)
    with mock.patch.object(site.sandbox, "tick", return_value=0):
        site.bill_on("2027-01-15")
    hold(site.finance, import_id=members)
    site.pass_time(10)
    if minutes_later:
        site.pass_time(60 * minutes_later)
        assert reasons(site) == ["requested"]
        member(site, **due)
        site.command("bill")
    site.pass_time(10, 300)
    assert (reasons(site), len(live(site))) == (["mass_decline", "requested"], 5)


def undo_the_statement(site, statement, _payment):
    undo(site, statement)


def decide_against_it(site, _statement, payment):
    (case,) = (one for one in site.open_cases() if one["payment_id"] == payment["id"])
    site.finance.post(f"/v1/cases/{case['id']}/resolve", outcome="not_billed", note="The row is wrong")


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("put_right", "charged_on"), [(undo_the_statement, "2027-01-16"), (decide_against_it, "2027-02-15")]
)
def test_putting_a_wrong_statement_right_does_not_cancel_one_who_was_spared(site, put_right, charged_on):
    run_with(site, barred=3)
    declined = site.shop.all("/v1/payments")[0]
    put_right(site, imported(site, line(declined, date="2027-01-15")), declined)
    site.pass_time(10, 300)
    assert [row["status"] for row in site.shop.all("/v1/subscriptions")] == ["active"] * 3
    site.world.subscribers.fates.clear()
    release(site.finance, active(site)[0])
    site.bill_on(charged_on)
    assert charged(site) == numbers(3)
