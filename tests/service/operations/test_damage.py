import pytest
import sqlalchemy as sa

from sandbox.faults import Fault
from tests.support.holds import bring, charged, numbers
from tests.support.members import on_plan, put_plan
from tests.support.site import HOUR


def edit(site, table, change, msisdn):
    with site.runtime.db.write() as tx:
        tx.execute(sa.text(f"UPDATE {table} SET {change} WHERE msisdn = '{msisdn}'"))


def cases(site):
    return [case["kind"] for case in site.open_cases()]


@pytest.mark.parametrize(
    "change",
    [
        "interval = 'fortnightly'",
        "skipped_periods = '7'",
        "method = 'fax'",
    ],
)
def test_a_damaged_subscription_is_set_aside_with_a_case(site, change):
    bring(site, 4)
    edit(site, "subscriptions", change, numbers(4)[1])
    site.bill_on("2027-03-15")  # so late that periods are skipped
    assert (charged(site), cases(site)) == ([numbers(4)[0], *numbers(4)[2:]], ["damaged_row"])
    edit(
        site,
        "subscriptions",
        "interval = 'monthly', skipped_periods = NULL, method = 'direct'",
        numbers(4)[1],
    )
    site.bill_on("2027-03-15", hour=12)
    assert charged(site) == numbers(4)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("change", ["anchor = 'soon'", "amount = 'much'", "merchant_data = '{'"])
def test_so_is_one_that_cannot_be_loaded_and_the_command_goes_on(site, change):
    bring(site, 3)
    edit(site, "subscriptions", change, numbers(1)[0])
    site.clock.advance(days=4)
    assert site.command("bill").exit_code == 0
    site.pass_time(2)
    assert (charged(site), cases(site)) == (numbers(3)[1:], ["damaged_row"])


@pytest.mark.parametrize("is_sent", [False, True])
def test_a_damaged_payment_stops_no_other(site, is_sent):
    site.world.faults.rates[Fault.THROTTLED] = int(not is_sent)
    payments = [site.pay(msisdn=number) for number in numbers(3)]
    site.world.faults.rates.clear()
    edit(site, "payments", """options = '{"colour": 1}'""", numbers(1)[0])
    site.pass_time(2, 2, 10, HOUR)
    assert ([site.reread(one)["status"] for one in payments[1:]], cases(site)) == (
        ["billed"] * 2,
        ["damaged_row"],
    )


@pytest.mark.only_on("sqlite")
def test_it_holds_up_no_price_change(site, monkeypatch):
    monkeypatch.setattr("billing.subscriptions.plans.price_changes.BATCH_SIZE", 2)  # so that a job spreads it
    put_plan(site)
    for number in numbers(3):
        on_plan(site, msisdn=number, next_charge_on="2027-01-15")
    site.shop.post("/v1/plans/avis/prices", amount=4900, starts_on="2027-01-11", existing=True)
    edit(site, "subscriptions", "anchor = 'soon'", numbers(1)[0])
    site.bill_on("2027-01-15")
    assert [booking.amount for booking in site.world.books] == [4900] * 2
