import pytest

from reconciler.polling import check_due_payments
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.members import act
from tests.support.site import DAY, HOUR, NUMBER, PAYMENT, at_once, merged


def sign_up(site, consent):
    subscription = site.subscribe(consent=consent)
    assert subscription["status"] == "pending"
    if consent == "otp":
        site.shop.post(f"/v1/payments/{subscription['first_payment_id']}/confirm", code="1234")
    else:
        site.sandbox.text(NUMBER, "2002", "OK")
    site.pass_time(2)
    return site.subscription(subscription)


@pytest.mark.parametrize("consent", ["otp", "sms"])
def test_consent_starts_it_is_carried_on_renewals_and_ends_with_it(site, consent):
    subscription = sign_up(site, consent)
    assert (subscription["status"], subscription["next_charge_on"]) == ("active", "2027-02-11")
    assert all(words in site.texts_to()[-1] for words in ("49", "måned", "STOPP", "2002"))

    site.bill_on("2027-02-11")
    first, renewal = site.payments_of(subscription)
    assert (first["status"], renewal["status"]) == ("billed", "billed")
    posted = site.sandbox.target365.transactions.by_id[renewal["id"]].posted
    assert site.sandbox.target365.consents == {(NUMBER, posted["preAuthServiceId"])}

    site.world.outages.add("target365")
    act(site, subscription, "cancel")
    site.pass_time(1, 10)
    assert site.sandbox.target365.consents
    site.world.outages.clear()
    site.pass_time(HOUR)
    assert not site.sandbox.target365.consents
    events = site.shop.all("/v1/events", object_id=subscription["id"])
    assert [event["type"] for event in events] == ["subscription.canceled", "subscription.active"]


def test_a_first_payment_that_fails_ends_it(site):
    subscription = site.subscribe(consent="sms")
    site.sandbox.text(NUMBER, "2002", "NEI")
    site.pass_time(2)
    ended = site.subscription(subscription)
    assert (ended["cancel_reason"], ended["failure_code"]) == ("first_payment_failed", "rejected")


def test_cancelling_before_the_code_is_typed_in_charges_nothing(site):
    subscription = site.subscribe(consent="otp")
    act(site, subscription, "cancel")
    payment = site.shop.post(f"/v1/payments/{subscription['first_payment_id']}/confirm", code="1234")
    assert (payment["status"], payment["failure_code"]) == ("failed", "canceled")
    assert site.world.books == []


def test_a_first_payment_billed_after_cancellation_is_proposed_for_reversal(site):
    subscription = site.subscribe(consent="sms")
    act(site, subscription, "cancel")
    site.sandbox.text(NUMBER, "2002", "OK")
    site.pass_time(2)
    assert site.subscription(subscription)["status"] == "canceled"
    assert [row["reason"] for row in site.shop.all("/v1/reversals")] == ["charged_after_cancellation"]


@pytest.mark.parametrize("fate", [Fate.BILLED, Fate.BILLED_WITHOUT_WORD])
def test_a_consent_that_is_given_after_cancellation_is_ended_too(site, fate):
    site.world.subscribers.fates[NUMBER] = fate
    subscription = site.subscribe(consent="sms")
    act(site, subscription, "cancel")
    site.settle()
    site.sandbox.text(NUMBER, "2002", "OK")
    assert site.sandbox.target365.consents
    site.pass_time(2)
    assert not site.sandbox.target365.consents


def test_a_consent_that_is_given_while_it_is_being_ended_is_ended_again(site, monkeypatch):
    subscription = site.subscribe(consent="sms")
    act(site, subscription, "cancel")
    gateway = site.runtime.gateways["strex"]
    end_consent = gateway.end_consent

    def end_then_agree(*consent):
        monkeypatch.undo()
        reply = end_consent(*consent)
        site.sandbox.text(NUMBER, "2002", "OK")
        site.clock.advance(seconds=2)
        check_due_payments(site.runtime, gateway)
        return reply

    monkeypatch.setattr(gateway, "end_consent", end_then_agree)
    site.pass_time(0, 2)
    assert [row["status"] for row in site.payments_of(subscription)] == ["billed"]
    assert not site.sandbox.target365.consents


def test_one_key_makes_one_subscription_also_in_a_race(site):
    body = merged(PAYMENT, {"method": None, "interval": "weekly", "consent": "otp"})
    answers = at_once(6, lambda _: site.shop.call("POST", "/v1/subscriptions", key="same", json=body))
    assert len({answer["id"] for answer in answers}) == 1
    assert len(site.texts_to()) == 1


def test_periods_that_begin_during_a_pause_are_not_charged(site):
    subscription = site.subscribe()
    site.bill_on("2027-01-11")
    assert act(site, subscription, "pause")["next_charge_on"] is None
    site.bill_on("2027-02-11")
    site.bill_on("2027-03-20")
    resumed = act(site, subscription, "resume")
    assert (resumed["status"], resumed["next_charge_on"]) == ("active", "2027-04-11")
    site.bill_on("2027-03-21")
    site.bill_on("2027-04-11")
    assert [row["period"] for row in site.payments_of(subscription)] == ["2027-01-11", "2027-04-11"]


def test_a_pause_withdraws_a_queued_renewal_and_resuming_charges_the_period_once(site):
    subscription = site.subscribe()
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill()
    act(site, subscription, "pause")
    site.world.faults.rates = {}
    site.bill_on("2027-01-12")
    assert site.world.books == []
    assert act(site, subscription, "resume")["status"] == "active"
    site.bill_on("2027-01-13")
    assert [row["status"] for row in site.payments_of(subscription)] == ["failed", "billed"]


def test_cancelling_at_the_periods_end_charges_nothing_more(site):
    subscription = site.subscribe()
    site.bill_on("2027-01-11")
    ending = act(site, subscription, "cancel", at_period_end=True)
    assert (ending["status"], ending["cancel_on"], ending["next_charge_on"]) == ("active", "2027-02-11", None)
    site.bill_on("2027-02-10")
    assert site.subscription(subscription)["status"] == "active"
    site.bill_on("2027-02-11")
    assert site.subscription(subscription)["status"] == "canceled"
    assert len(site.payments_of(subscription)) == 1


@pytest.mark.only_on("sqlite")
def test_a_canceled_subscription_stays_canceled(site):
    subscription = site.subscribe()
    canceled = act(site, subscription, "cancel")
    site.pass_time(DAY)
    assert act(site, subscription, "cancel") == canceled
    for action in ("pause", "resume"):
        with pytest.raises(RuntimeError, match=r"409.*wrong_subscription_status"):
            act(site, subscription, action)


@pytest.mark.only_on("sqlite")
def test_an_existing_subscriber_is_welcomed_only_on_request(site):
    site.subscribe(gateway="link")
    site.settle()
    assert site.texts_to() == []
    site.subscribe(gateway="link", send_welcome=True)
    site.settle()
    assert "STOPP til 2333" in site.texts_to()[0]


@pytest.mark.only_on("sqlite")
def test_a_faulty_request_names_its_field_and_stores_nothing(site):
    for changes, field in [
        ({"next_charge_on": None}, "next_charge_on"),
        ({"next_charge_on": "31.01.2027"}, "next_charge_on"),
        ({"next_charge_on": "0001-01-01"}, "next_charge_on"),
        ({"consent": "otp", "next_charge_on": "2027-02-01"}, "next_charge_on"),
        ({"consent": "otp", "gateway": "link"}, "consent"),
        ({"gateway": "link", "consent_id": "x"}, "consent_id"),
        ({"gateway": "nth"}, "gateway"),
        ({"gateway": "steam", "msisdn": "+358401234567"}, "text"),
        ({"interval": "daily"}, "interval"),
        ({"sender": "Shop"}, "sender"),
        ({"amount": 500_001}, "amount"),
    ]:
        with pytest.raises(RuntimeError, match=f'422.*"field": "{field}"'):
            site.subscribe(**changes)
    assert site.shop.all("/v1/subscriptions") == []
