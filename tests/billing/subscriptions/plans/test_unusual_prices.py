import pytest

from tests.support.holds import active, bring, charged, numbers, reasons, release
from tests.support.members import import_members, member, on_plan, put_plan, row
from tests.support.site import NUMBER

on_sqlite = pytest.mark.only_on("sqlite")


def test_an_import_in_ore_is_stored_and_held_and_says_so(site):
    put_plan(site, amount=4900)
    rows, options = [row(number, price="4900") for number in numbers(3)], ["--plan", "avis"]
    assert "It would be held" in import_members(site, *rows, options=[*options, "--dry-run"])
    assert active(site) == []
    assert "It is held" in import_members(site, *rows, options=options)
    on_plan(site, next_charge_on="2027-01-15")
    site.bill_on("2027-01-15")
    (held,), (made,) = active(site), site.shop.all("/v1/subscription-imports")
    assert (held["reason"], made["hold_id"], charged(site)) == ("unusual_price", held["id"], [NUMBER])
    site.finance.post(f"/v1/subscription-imports/{made['id']}/undo", note="In øre")
    assert active(site) == []


@on_sqlite
@pytest.mark.parametrize(
    ("price", "is_held"), [("2450", False), ("2451", True), ("0.98", False), ("0.97", True)]
)
def test_fifty_times_the_merchants_usual_price_is_the_threshold(site, price, is_held):
    member(site, amount=4900)
    bring(site, 2, price=price)
    assert reasons(site) == ["unusual_price"] * is_held


@on_sqlite
def test_a_newer_file_in_ore_is_compared_with_its_own_members_and_tells_them_nothing(site):
    bring(site, 5, 10)
    for price, options in (("29.00", ()), ("2900", ["--update"])):
        bring(site, 2, options=options, description="Blad", price=price)
    site.pass_time(60)
    assert (reasons(site), site.texts_to(numbers(1)[0])) == (["unusual_price"], [])


@on_sqlite
def test_a_file_that_names_no_plan_is_compared_with_the_plan_of_its_description(site):
    member(site)
    put_plan(site, "gave", amount=4900, description="Gave")
    import_members(site, row(numbers(1)[0], "Gave", "4900"))
    assert reasons(site) == ["unusual_price"]


@on_sqlite
def test_a_held_import_does_not_become_the_usual_price(site):
    member(site, amount=4900)
    for first in (0, 10):
        bring(site, 5, first, price="4900")
    assert reasons(site) == ["unusual_price"] * 2


@on_sqlite
def test_a_first_import_a_yearly_price_and_a_few_odd_rows_are_ordinary(site):
    bring(site, 3, price="9.00")
    put_plan(site, "year", amount=99000, interval="yearly")
    import_members(site, *(row(one, price="9.00") for one in numbers(2, 10)), row("+4791000020", price="900"))
    assert active(site) == []


@pytest.mark.parametrize("amount", [49, 490000])
def test_a_plans_new_price_is_held_and_told_to_nobody_until_it_is_withdrawn(site, amount):
    put_plan(site, amount=4900)
    on_plan(site, next_charge_on="2027-01-15")
    asked = {"amount": amount, "starts_on": "2027-01-11", "existing": True}
    assert "right unit" in site.shop.post("/v1/plans/avis/prices", **asked, dry_run=True)["unusual"]
    change = site.shop.post("/v1/plans/avis/prices", **asked)
    site.bill_on("2027-01-15")
    assert (change["hold_id"], charged(site), site.texts_to()) == (active(site)[0]["id"], [], [])
    site.shop.post(f"/v1/plans/avis/prices/{change['id']}/withdraw")
    site.bill_on("2027-01-15")
    assert (active(site), [booking.amount for booking in site.world.books]) == ([], [4900])


@on_sqlite
def test_a_plan_that_is_saved_with_such_a_price_takes_no_sign_up_until_finance_has_seen_it(site):
    put_plan(site, amount=4900)
    assert put_plan(site, amount=490000)["hold_id"]
    sign_up = {"plan": "avis", "msisdn": NUMBER, "consent": "sms"}
    assert site.shop.request("POST", "/v1/subscriptions", json=sign_up).json()["code"] == "on_hold"
    release(site.finance, active(site)[0])
    assert put_plan(site, amount=490000)["hold_id"] is None
    assert site.shop.request("POST", "/v1/subscriptions", json=sign_up).status_code == 201
