import pytest

from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.site import DAY, HOUR, NUMBER, merged

CONFIG = {
    "amount": 1000,
    "description": "Avis",
    "product_category": 17,
    "return_url": "http://127.0.0.1/thanks?payment={payment_id}",
}
RECURRING = {"recurring": True, "interval": "monthly", "recurring_amount": 9900}


def put_config(site, name="news", **fields):
    return site.shop.request("PUT", f"/v1/one-click-configs/{name}", json=merged(CONFIG, fields))


def check_out(site):
    return site.shop.post("/v1/payments", method="one_click", config="news", reference="order-1")


def customer_pays(site, payment):
    site.sandbox.target365.one_click.pay("news", payment["id"], NUMBER)


@pytest.mark.only_on("sqlite")
def test_a_customer_subscribes_in_a_browser(site, page):
    put_config(site, return_url=f"{site.url}/healthz?payment={{payment_id}}", **RECURRING)
    payment = check_out(site)
    page.goto(payment["redirect_url"])
    page.get_by_label("Mobile number").fill(NUMBER)
    page.get_by_role("button", name="Pay").click()
    page.wait_for_url(f"{site.url}/healthz?payment={payment['id']}")
    site.pass_time(5)
    paid = site.reread(payment)
    assert (paid["status"], paid["msisdn"]) == ("billed", NUMBER)
    assert site.subscription({"id": paid["subscription_id"]})["status"] == "active"


def test_a_subscription_keeps_the_terms_that_its_payment_started_under(site):
    assert put_config(site, **RECURRING).status_code == 200
    payment = check_out(site)
    assert (payment["status"], payment["amount"], payment["msisdn"]) == ("requires_action", 1000, None)
    customer_pays(site, payment)
    put_config(site, **RECURRING | {"recurring_amount": 19900, "interval": "weekly"})
    site.pass_time(5)

    (subscription,) = site.shop.all("/v1/subscriptions")
    assert (subscription["amount"], subscription["next_charge_on"]) == (9900, "2027-02-11")
    (event,) = site.shop.all("/v1/events", type="payment.billed")
    assert event["data"]["subscription_id"] == subscription["id"]
    site.bill_on("2027-02-11")
    assert [(row["status"], row["amount"]) for row in site.payments_of(subscription)] == [
        ("billed", 1000),
        ("billed", 9900),
    ]
    assert site.shop.get("/v1/one-click-configs/news")["recurring_amount"] == 19900


def test_a_page_that_is_never_used_expires_and_a_late_payer_is_still_found(site):
    put_config(site)
    unused, late = check_out(site), check_out(site)
    site.pass_time(1799)
    assert site.reread(late)["status"] == "requires_action"
    site.pass_time(1)
    assert site.reread(late)["failure_code"] == "expired"
    customer_pays(site, late)
    site.pass_time(HOUR, 3 * DAY, DAY)
    assert [site.reread(row)["status"] for row in (unused, late)] == ["failed", "billed"]
    assert site.totals()["gross"] == 1000
    assert site.open_cases() == []
    assert site.shop.all("/v1/subscriptions") == []


def test_a_page_does_not_expire_while_the_gateway_cannot_be_asked(site):
    put_config(site)
    payment = check_out(site)
    customer_pays(site, payment)
    site.world.outages.add("target365")
    site.pass_time(2 * HOUR)
    assert site.reread(payment)["status"] == "requires_action"
    site.pass_time(3 * DAY)
    assert site.reread(payment)["status"] == "unknown"
    site.world.outages.clear()
    site.pass_time(6 * HOUR)
    assert site.reread(payment)["status"] == "billed"


def test_a_second_sign_up_is_proposed_for_reversal_and_never_renewed(site):
    put_config(site, **RECURRING)
    for payment in (check_out(site), check_out(site)):
        customer_pays(site, payment)
    site.pass_time(5)
    (subscription,) = site.shop.all("/v1/subscriptions")
    (reversal,) = site.shop.all("/v1/reversals")
    assert (reversal["status"], reversal["reason"]) == ("proposed", "duplicate_subscription")
    assert reversal["payment_id"] != subscription["first_payment_id"]
    site.bill_on("2027-02-11")
    assert sorted(booking.amount for booking in site.world.books) == [1000, 1000, 9900]


def test_a_stop_that_comes_before_the_payment_is_found_still_ends_the_subscription(site):
    put_config(site, **RECURRING)
    customer_pays(site, check_out(site))
    site.clock.advance(seconds=1)
    site.sandbox.text(NUMBER, "2002", "STOPP")
    site.pass_time(0, 5)
    site.bill_on("2027-02-11")
    assert [row["cancel_reason"] for row in site.shop.all("/v1/subscriptions")] == ["stopped"]
    assert [booking.amount for booking in site.world.books] == [1000]
    assert [row["reason"] for row in site.shop.all("/v1/reversals")] == ["charged_after_cancellation"]
    assert not site.sandbox.target365.consents


@pytest.mark.parametrize("says_when", [True, False])
def test_a_stop_between_the_click_and_a_slow_billing_ends_the_subscription(site, says_when):
    put_config(site, **RECURRING)
    site.world.subscribers.fates[NUMBER] = Fate.SLOW
    payment = check_out(site)
    customer_pays(site, payment)
    if not says_when:
        del site.sandbox.target365.transactions.by_id[payment["id"]].posted["created"]
    site.clock.advance(seconds=1)
    site.sandbox.text(NUMBER, "2002", "STOPP")
    site.pass_time(0, 5, 60, 60)
    site.bill_on("2027-02-11")
    assert [row["cancel_reason"] for row in site.shop.all("/v1/subscriptions")] == ["stopped"]
    assert [booking.amount for booking in site.world.books] == [1000]
    assert [row["reason"] for row in site.shop.all("/v1/reversals")] == ["charged_after_cancellation"]


def test_a_stop_from_before_the_customer_paid_does_not_end_the_new_subscription(site):
    put_config(site, **RECURRING)
    payment = check_out(site)
    site.clock.advance(seconds=1)
    site.sandbox.text(NUMBER, "2002", "STOPP")
    site.pass_time(1)
    customer_pays(site, payment)
    site.pass_time(5)
    assert [row["status"] for row in site.shop.all("/v1/subscriptions")] == ["active"]


def test_signing_up_again_keeps_the_consent_that_the_old_subscription_was_to_end(site):
    put_config(site, **RECURRING)
    customer_pays(site, check_out(site))
    site.pass_time(5)
    (old,) = site.shop.all("/v1/subscriptions")
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.shop.post(f"/v1/subscriptions/{old['id']}/cancel")
    site.settle()
    site.world.faults.rates = {}
    customer_pays(site, check_out(site))
    site.pass_time(5, HOUR)
    assert site.sandbox.target365.consents == {(NUMBER, "news")}
    assert site.shop.all("/v1/reversals") == []


def test_a_change_that_the_gateway_never_confirmed_stops_checkouts_until_it_is_saved_again(site):
    put_config(site)
    site.world.faults.rates = {Fault.THROTTLED: 1}
    assert put_config(site, amount=2000).status_code == 503
    assert check_out(site)["amount"] == 1000
    site.world.faults.rates = {Fault.LOST_REPLY: 1}
    assert put_config(site, amount=2000).status_code == 503
    assert put_config(site, "other").status_code == 503
    site.world.faults.rates = {}
    with pytest.raises(RuntimeError, match="config_in_doubt"):
        check_out(site)
    put_config(site, amount=2000)
    assert check_out(site)["amount"] == 2000
    assert [config["id"] for config in site.shop.all("/v1/one-click-configs")] == ["news"]


@pytest.mark.only_on("sqlite")
def test_a_faulty_config_or_checkout_names_its_field(site):
    for changes, field in [
        (RECURRING | {"interval": None}, "interval"),
        (RECURRING | {"recurring_amount": None}, "recurring_amount"),
        (RECURRING | {"recurring_amount": 500_001}, "recurring_amount"),
        ({"interval": "weekly"}, "interval"),
        (RECURRING | {"interval": "quarterly"}, "interval"),
        ({"return_url": "javascript:alert(1)"}, "return_url"),
        ({"gateway": "link"}, "gateway"),
        ({"name": "two words"}, "id"),
    ]:
        assert put_config(site, **changes).json()["errors"][0]["field"] == field
    put_config(site)
    for client, body, field in [
        (site.shop, {}, "config"),
        (site.rival, {"config": "news"}, "config"),
        (site.shop, {"config": "news", "description": "Bok"}, "description"),
        (site.shop, {"config": "news", "gateway": "link"}, "method"),
    ]:
        refusal = client.request("POST", "/v1/payments", json={"method": "one_click"} | body).json()
        assert refusal["errors"][0]["field"] == field


def page_of(payment):
    return payment["redirect_url"].rpartition("/")[2].partition("?")[0]


@pytest.mark.only_on("sqlite")
def test_a_page_that_is_open_keeps_its_terms_when_the_config_is_edited(site):
    put_config(site, **RECURRING)
    earlier = check_out(site)
    put_config(site, **RECURRING | {"amount": 2000, "recurring_amount": 19900})
    for payment, msisdn in ((earlier, NUMBER), (check_out(site), "+4791000001")):
        site.sandbox.target365.one_click.pay(page_of(payment), payment["id"], msisdn)
    site.pass_time(5)
    site.bill_on("2027-02-11")
    assert sorted(booking.amount for booking in site.world.books) == [1000, 2000, 9900, 19900]
    assert site.open_cases() == []


@pytest.mark.only_on("sqlite")
def test_two_merchants_on_one_vendor_account_can_use_the_same_name(site):
    put_config(site)
    site.rival.call("PUT", "/v1/one-click-configs/news", json=CONFIG | {"amount": 5000})
    for payment in (check_out(site), site.rival.post("/v1/payments", method="one_click", config="news")):
        site.sandbox.target365.one_click.pay(page_of(payment), payment["id"], NUMBER)
    assert [booking.amount for booking in site.world.books] == [1000, 5000]


@pytest.mark.only_on("sqlite")
def test_a_later_sign_up_replaces_the_first_whatever_the_orders_are_called(site):
    put_config(site, **RECURRING)
    for order in ("order-1", "order-2"):
        customer_pays(
            site, site.shop.post("/v1/payments", method="one_click", config="news", reference=order)
        )
        site.pass_time(5, DAY)
    shown = [(row["cancel_reason"], row["next_charge_on"]) for row in site.shop.all("/v1/subscriptions")]
    assert shown == [(None, "2027-03-11"), ("replaced", None)]
    assert site.sandbox.target365.consents == {(NUMBER, "news")}
