import pytest

from sandbox.subscribers import Fate
from tests.support.members import (
    bill_through,
    charges,
    member,
    on_plan,
    put_plan,
    sign_up_by_code,
    text,
)
from tests.support.site import NUMBER


def test_a_trial_and_an_introductory_price_are_told_of_and_given_once(site):
    put_plan(site, trial_days=14, intro={"amount": 100, "periods": 2})
    site.shop.post("/v1/keywords", plan="avis", word="AVIS", reply="Velkommen!", gateway="link")
    text(site, "AVIS")
    assert site.texts_to() == [
        "Du abonnerer nå på Nettavisen for 99 kr per måned. Det er gratis frem til første trekk 25.01.2027. "
        "De 2 første periodene koster 1 kr hver, deretter 99 kr per måned. "
        "Send STOPP AVIS til 2333 for å avslutte."
    ]
    bill_through(site, "2027-03-26")
    assert charges(site) == [("01-25", 100), ("02-25", 100), ("03-25", 9900)]

    text(site, "STOPP")
    assert site.command("subscribers", "erase", NUMBER, "--yes").exit_code == 0
    site.bill_on("2027-05-01")
    text(site, "AVIS")
    assert charges(site)[3:] == [("05-01", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_finnish_welcome_and_a_merchants_own_text_give_the_terms_too(start):
    site = start({"merchants": {"acme": {"notices": {"welcome": "Hei!"}}}})
    finnish = {"gateway": "steam", "amount": 500, "product_category": None, "text": "Uusi numero"}
    put_plan(site, interval="quarterly", trial_days=7, intro={"amount": 90, "periods": 1}, **finnish)
    on_plan(site, msisdn="+358401234567", send_welcome=True)
    assert site.shop.all("/v1/messages")[0]["text"] == (
        "Hei! Kokeilu on maksuton, ja ensimmäinen veloitus on 18.1.2027. "
        "Ensimmäinen jakso maksaa 0,90 €, sen jälkeen 5 € 3 kuukauden välein."
    )


@pytest.mark.only_on("sqlite")
def test_consent_that_comes_only_with_a_charge_cannot_start_a_trial(site):
    put_plan(site, trial_days=14)
    with pytest.raises(RuntimeError, match=r"422.*only with a charge"):
        on_plan(site, consent="otp")
    with pytest.raises(RuntimeError, match=r"422.*only with a charge"):
        site.shop.call("PUT", "/v1/one-click-configs/news", json={"plan": "avis", "return_url": site.url})
    assert site.shop.all("/v1/subscriptions") == []


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("way", ["otp", "one_click"])
def test_the_first_payment_is_the_first_at_the_introductory_price(site, way):
    put_plan(site, intro={"amount": 100, "periods": 2}, interval="yearly")
    if way == "otp":
        sign_up_by_code(site, plan="avis", interval="yearly")
    else:
        site.shop.call("PUT", "/v1/one-click-configs/news", json={"plan": "avis", "return_url": site.url})
        checkout = site.shop.post("/v1/payments", method="one_click", config="news")
        site.sandbox.target365.one_click.pay("news", checkout["id"], NUMBER)
    site.pass_time(5, 5)
    assert "De 2 første periodene koster 1 kr" in site.texts_to()[-1]
    bill_through(site, "2029-01-11")
    assert charges(site) == [("01-11", 100), ("01-11", 100), ("01-11", 9900)]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("reminder", [True, False])
def test_a_reminder_goes_out_every_170_days_where_it_is_turned_on(start, reminder):
    site = start({"merchants": {"acme": {"notices": {"reminder": reminder}}}})
    member(site, interval="yearly")
    for day, hour, sent in [
        ("06-29", 10, 0),
        ("06-30", 6, 0),
        ("06-30", 10, 1),
        ("12-16", 10, 1),
        ("12-17", 10, 2),
    ]:
        site.bill_on(f"2027-{day}", hour)
        assert len(site.texts_to()) == sent * reminder
    assert all("99 kr per år" in sms and "STOPP" in sms for sms in site.texts_to())


@pytest.mark.only_on("sqlite")
def test_six_months_past_due_cancel_a_yearly_subscription(site):
    subscription = member(site, interval="yearly")
    site.world.subscribers.fates[NUMBER] = Fate.NO_FUNDS
    bill_through(site, "2027-07-14")
    assert site.subscription(subscription)["status"] == "past_due"
    site.bill_on("2027-07-15")
    assert site.subscription(subscription)["cancel_reason"] == "unpaid"


@pytest.mark.only_on("sqlite")
def test_a_second_click_uses_up_no_introductory_period(site):
    put_plan(site, intro={"amount": 100, "periods": 2})
    site.shop.call("PUT", "/v1/one-click-configs/news", json={"plan": "avis", "return_url": site.url})
    for _ in range(2):
        checkout = site.shop.post("/v1/payments", method="one_click", config="news")
        site.sandbox.target365.one_click.pay("news", checkout["id"], NUMBER)
        site.pass_time(5)
    bill_through(site, "2027-03-11")
    assert charges(site)[2:] == [("02-11", 100), ("03-11", 9900)]


@pytest.mark.only_on("sqlite")
def test_a_rise_names_the_first_period_after_the_introductory_ones(site):
    put_plan(site, trial_days=14, intro={"amount": 100, "periods": 2})
    on_plan(site)
    rise = site.shop.post("/v1/plans/avis/prices", amount=12900, starts_on="2027-01-11", existing=True)
    site.pass_time(0, 2)
    assert (rise["first_charge_on"], site.texts_to()[0][:14]) == ("2027-03-25", "Fra 25.03.2027")
    bill_through(site, "2027-03-25")
    assert charges(site) == [("01-25", 100), ("02-25", 100), ("03-25", 12900)]
