import pytest

from reconciler.inbox.processing import process_inbound
from sandbox.faults import Fault
from tests.support.site import NUMBER, PAYMENT, merged

SHORT_NUMBERS = {"strex": "2002", "link": "2333"}


def statuses(site, *subscriptions):
    return [site.subscription(one)["status"] for one in subscriptions]


@pytest.mark.parametrize(("gateway", "other"), [("strex", "link"), ("link", "strex")])
def test_a_stop_ends_that_numbers_subscriptions_on_all_the_merchants_accounts_and_is_confirmed_once(
    site, gateway, other
):
    own = [site.subscribe(gateway=gateway), site.subscribe(gateway=gateway, description="Avis")]
    own.append(site.subscribe(gateway=other, description="Klubb"))
    terms = merged(PAYMENT, {"method": None, "interval": "monthly", "consent": "existing"})
    unrelated = [
        site.rival.post("/v1/subscriptions", **terms, next_charge_on="2027-02-01"),
        site.subscribe(gateway=gateway, msisdn="+4791000001"),
    ]
    site.world.faults.rates = {Fault.DOUBLED_INBOUND: 1}
    site.sandbox.text(NUMBER, SHORT_NUMBERS[gateway], " stopp ")
    site.pass_time(1, 10)
    assert statuses(site, *own, *unrelated) == ["canceled"] * 3 + ["active"] * 2
    assert site.subscription(own[0])["cancel_reason"] == "stopped"
    (confirmation,) = site.texts_to()
    assert "stoppet" in confirmation
    assert site.world.books == []


def test_a_stop_withdraws_a_renewal_that_is_queued(site):
    subscription = site.subscribe()
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill()
    site.world.faults.rates = {}
    site.sandbox.text(NUMBER, "2002", "STOP")
    site.pass_time(0, 60)
    assert [row["failure_code"] for row in site.payments_of(subscription)] == ["canceled"]
    assert site.world.books == []


def test_a_stop_that_is_stored_but_unread_comes_before_a_billing_run(site):
    site.subscribe()
    site.sandbox.text(NUMBER, "2002", "STOPP")
    site.sandbox.tick()
    site.command("bill")
    assert site.shop.all("/v1/payments") == []


def test_a_renewal_in_flight_when_the_stop_comes_is_proposed_for_reversal(site, monkeypatch):
    site.subscribe()
    gateway = site.runtime.gateways["strex"]
    charge = gateway.charge

    def stop_then_charge(charges):
        site.sandbox.text(NUMBER, "2002", "STOPP")
        site.sandbox.tick()
        process_inbound(site.runtime)
        site.clock.advance(seconds=1)
        return charge(charges)

    monkeypatch.setattr(gateway, "charge", stop_then_charge)
    site.bill_on("2027-01-11")
    assert [row["reason"] for row in site.shop.all("/v1/reversals")] == ["charged_after_cancellation"]


def test_a_renewal_made_before_the_stop_is_kept(site):
    subscription = site.subscribe()
    site.bill()
    site.clock.advance(seconds=1)
    site.sandbox.text(NUMBER, "2002", "STOPP")
    site.pass_time(0, 2)
    assert [row["status"] for row in site.payments_of(subscription)] == ["billed"]
    assert site.shop.all("/v1/reversals") == []


@pytest.mark.only_on("sqlite")
def test_the_gateways_own_mark_is_a_stop_whatever_the_text(site):
    subscription = site.subscribe()
    message = {
        "transactionId": "a",
        "sender": NUMBER,
        "recipient": "2002",
        "content": "slutt",
        "isStopMessage": True,
    }
    site.call_back("strex", "inbound", json=message)
    site.settle()
    assert statuses(site, subscription) == ["canceled"]
