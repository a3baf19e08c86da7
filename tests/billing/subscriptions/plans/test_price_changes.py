import pytest

from billing.subscriptions.plans import notices, price_changes
from sandbox.faults import Fault
from tests.support.members import (
    OTHER,
    bill_through,
    charges,
    on_plan,
    patch,
    put_plan,
    reversals,
)
from tests.support.site import HOUR, NUMBER


@pytest.fixture
def subscription(site):
    put_plan(site, gateway="link")
    return on_plan(site, next_charge_on="2027-01-15")


def set_price(site, amount=12900, **fields):
    return site.shop.post(
        "/v1/plans/avis/prices", **{"amount": amount, "starts_on": "2027-01-11", "existing": True} | fields
    )


def amounts(site, msisdn=NUMBER):
    return [amount // 100 for _, amount in charges(site, msisdn)]


def test_a_rise_is_charged_only_30_days_after_its_notice(site, subscription):
    preview = set_price(site, dry_run=True)
    assert (preview["id"], preview["higher"], preview["first_charge_on"]) == (None, 1, "2027-02-15")
    assert site.shop.all("/v1/plans/avis/prices") == []
    assert set_price(site)["id"] == set_price(site)["id"]
    site.pass_time(0, 2)
    assert site.texts_to() == [
        "Fra 15.02.2027 koster Nettavisen 129 kr per måned. Vil du ikke fortsette, send STOPP til 2333."
    ]
    waiting = site.finance.all("/v1/subscriptions", price_notice="accepted")
    assert [(row["amount"], row["coming_amount"], row["coming_from"]) for row in waiting] == [
        (9900, 12900, "2027-02-15")
    ]
    assert on_plan(site, msisdn=OTHER)["amount"] == 12900
    bill_through(site, "2027-03-15")
    assert (amounts(site), reversals(site)) == ([99, 129, 129], [])
    assert site.subscription(subscription)["coming_amount"] is None


@pytest.mark.only_on("sqlite")
def test_a_notice_that_is_accepted_late_puts_the_rise_off(site, subscription):
    site.bill_on("2027-01-15", hour=19)
    site.world.faults.rates = {Fault.THROTTLED: 1}
    set_price(site, starts_on="2027-01-15")
    site.pass_time(0, 2 * HOUR)
    site.world.faults.rates = {}
    site.pass_time(2 * HOUR)
    assert site.texts_to() == []
    site.bill_on("2027-01-17")
    assert [sms[:14] for sms in site.texts_to()] == ["Fra 15.03.2027"]
    bill_through(site, "2027-03-15")
    assert amounts(site) == [99, 99, 129]


@pytest.mark.only_on("sqlite")
def test_a_notice_that_fails_keeps_the_old_price(site, subscription):
    site.world.faults.rates = {Fault.LOST_REPORT: 1}
    set_price(site)
    site.settle()
    site.world.faults.rates = {}
    site.call_back("link", json={"refId": site.shop.all("/v1/messages")[0]["id"], "resultCode": 1002})
    bill_through(site, "2027-03-15")
    assert amounts(site) == [99, 99, 99]
    assert site.shop.all("/v1/plans/avis/prices")[0]["notices"] == {"failed": 1}


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("existing", "paid"), [(True, [99, 79]), (False, [99, 99])])
def test_a_lower_price_needs_no_notice(site, subscription, existing, paid):
    set_price(site, 7900, starts_on="2027-02-01", existing=existing)
    assert site.shop.get("/v1/plans/avis")["amount"] == 9900
    bill_through(site, "2027-02-15")
    assert (amounts(site), site.texts_to(), site.shop.get("/v1/plans/avis")["amount"]) == (paid, [], 7900)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("own_price", "paid"), [(7900, [79, 79, 79]), (9900, [99, 99, 129])])
def test_a_price_of_ones_own_outranks_a_rise_announced_before(site, subscription, own_price, paid):
    set_price(site, starts_on="2027-03-01")
    site.pass_time(10, 10)
    patch(site, subscription, amount=own_price)
    bill_through(site, "2027-03-15")
    assert amounts(site) == paid


def test_a_smaller_rise_that_overtakes_a_larger_comes_no_sooner_than_its_own_notice_says(site, subscription):
    patch(site, subscription, amount=14900)
    site.pass_time(10, 10)
    site.bill_on("2027-01-20")
    set_price(site, 11900, starts_on="2027-01-20")
    site.pass_time(10, 10)
    assert "15.03.2027" in site.texts_to()[-1] and "119" in site.texts_to()[-1]
    bill_through(site, "2027-03-15")
    assert amounts(site) == [99, 99, 119]


def test_going_back_up_after_a_cut_is_a_rise(site, subscription):
    set_price(site, 7900)
    site.bill_on("2027-01-15")
    site.bill_on("2027-02-01")
    set_price(site, 9900, starts_on="2027-02-01")
    site.settle()
    bill_through(site, "2027-03-15")
    assert amounts(site) == [79, 79, 99]


@pytest.mark.only_on("sqlite")
def test_one_who_signs_up_before_the_rise_is_told_of_it_too(site, subscription):
    set_price(site, starts_on="2027-03-01")
    site.bill_on("2027-02-20")
    on_plan(site, msisdn=OTHER)
    site.bill_on("2027-02-20")
    bill_through(site, "2027-04-20")
    assert amounts(site, OTHER) == [99, 99, 129]


def test_a_change_can_be_withdrawn_until_it_has_been_charged(site, subscription):
    site.world.faults.rates = {Fault.THROTTLED: 1}
    first = set_price(site)
    site.settle()
    site.shop.post(f"/v1/plans/avis/prices/{first['id']}/withdraw")
    site.world.faults.rates = {}
    bill_through(site, "2027-02-15")
    assert (amounts(site), site.texts_to(), site.shop.get("/v1/plans/avis")["amount"]) == ([99, 99], [], 9900)

    second = set_price(site, 7900, starts_on="2027-02-15")
    site.bill_on("2027-03-15")
    with pytest.raises(RuntimeError, match=r"409.*price_applied"):
        site.shop.post(f"/v1/plans/avis/prices/{second['id']}/withdraw")


def test_a_change_goes_on_after_a_kill_and_tells_each_once(site, monkeypatch):
    put_plan(site, gateway="link")
    numbers = [
        on_plan(site, msisdn=f"+4791{index:06}", next_charge_on="2027-02-15")["msisdn"] for index in range(7)
    ]
    monkeypatch.setattr(price_changes, "BATCH_SIZE", 2)
    monkeypatch.setattr(notices, "BATCH_SIZE", 3)
    set_price(site)
    with pytest.MonkeyPatch.context() as killing, pytest.raises(StopIteration):
        batches = iter(range(2))
        killing.setattr(price_changes, "withdraw_untrue_notices", lambda *_: next(batches))
        price_changes.spread_price_changes(site.runtime)
    assert len(site.shop.all("/v1/subscriptions", price_notice="waiting")) == 4
    site.pass_time(0, 2)
    assert [len(site.texts_to(msisdn)) for msisdn in numbers] == [1] * 7


@pytest.mark.only_on("sqlite")
def test_a_faulty_change_names_its_field(site, subscription):
    for changes, field in [
        ({"amount": 0}, "amount"),
        ({"amount": 500_001}, "amount"),
        ({"starts_on": "2027-01-10"}, "starts_on"),
    ]:
        with pytest.raises(RuntimeError, match=f'422.*"field": "{field}"'):
            set_price(site, **changes)
    assert site.shop.all("/v1/plans/avis/prices") == []
