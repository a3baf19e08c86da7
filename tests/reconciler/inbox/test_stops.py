"""A STOPP that has been answered with 200, and waits in the inbox behind an appeal."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.keywords.words import may_be_stop, parse_command
from billing.payments.charging import send_due_payments
from reconciler.inbox import processing
from sandbox.faults import Fault
from tests.support.keywords import arrives, bind
from tests.support.site import NUMBER, at_once

OTHER = "+4791999999"


def appeal(site, count):
    for index in range(count):
        arrives(site, "GI", f"+479100000{index}")


def queue_renewals(site, *numbers):
    subscriptions = [site.subscribe(msisdn=msisdn) for msisdn in numbers]
    site.world.faults.rates = {Fault.THROTTLED: 1}
    site.bill()
    site.world.faults.rates = {}
    site.clock.advance(seconds=60)
    return subscriptions


def send_charges(site):
    send_due_payments(site.runtime, site.runtime.gateways["strex"])


def charged(site):
    site.pass_time(2, 2)
    return [booking.msisdn for booking in site.world.books]


def read_one_batch(site, monkeypatch):
    real = processing._process
    with monkeypatch.context() as patch:
        patch.setattr(processing, "BATCH_SIZE", 2)
        patch.setattr(processing, "_process", lambda *args: (real(*args), site.runtime.stopping.set()))
        processing.process_inbox(site.runtime)
    site.runtime.stopping.clear()


@pytest.mark.parametrize("address", ["inbound", "dlr"])
def test_an_unread_stop_holds_its_own_renewal_and_no_other(start, address):
    site = start({"gateways": {"strex": {"connections": 1}}})
    queue_renewals(site, NUMBER, OTHER)
    arrives(site, "Stopp", address=address)
    send_charges(site)
    assert len(site.sandbox.target365.transactions.by_id) == 1
    assert charged(site) == [OTHER]


@pytest.mark.only_on("sqlite")
def test_a_renewal_goes_out_once_the_message_proves_to_be_no_stop(site):
    queue_renewals(site, NUMBER)
    arrives(site, "Hvor er stoppeklokken?")
    send_charges(site)
    assert charged(site) == [NUMBER]


@pytest.mark.only_on("postgresql")
def test_a_stop_that_is_read_while_its_renewal_is_being_claimed_still_holds(site):
    queue_renewals(site, NUMBER)
    arrives(site, "STOPP")
    wiring = site.runtime.wiring

    def just_before_the_inbox(*arguments):
        refused, site.runtime.wiring = wiring.refusals(*arguments), wiring
        assert at_once(1, lambda _: processing.process_inbox(site.runtime)) == [1]
        return refused

    site.runtime.wiring = replace(wiring, refusals=just_before_the_inbox)
    send_charges(site)
    assert charged(site) == []


def test_a_stop_goes_ahead_of_an_appeal_and_takes_its_numbers_earlier_messages_along(site, monkeypatch):
    bind(site)
    bind(site, word="avis", description="Avis", interval="monthly")
    kept = site.subscribe(next_charge_on="2027-02-01")
    appeal(site, 6)
    arrives(site, "AVIS")
    arrives(site, "STOPP AVIS")
    read_one_batch(site, monkeypatch)
    # Read without the order before it, the stop would have named nothing, and so ended everything.
    statuses = {row["description"]: row["status"] for row in site.shop.all("/v1/subscriptions")}
    assert statuses == {"Avis": "canceled", kept["description"]: "active"}
    assert len([row for row in site.shop.all("/v1/payments") if row["msisdn"] != NUMBER]) == 2
    assert sorted(charged(site)) == [f"+479100000{index}" for index in range(6)]


@pytest.mark.only_on("sqlite")
def test_an_order_does_not_pass_its_numbers_stop_when_the_stops_are_many(site, monkeypatch):
    bind(site)
    for msisdn in ("+4791000000", "+4791000001", NUMBER):
        arrives(site, "STOPP", msisdn)
    arrives(site, "GI")
    read_one_batch(site, monkeypatch)
    assert site.shop.all("/v1/payments") == []
    assert charged(site) == [NUMBER]


@pytest.mark.only_on("sqlite")
def test_a_message_that_trips_the_reader_is_stored_all_the_same(site, monkeypatch):
    subscription = site.subscribe(next_charge_on="2027-02-01")
    with monkeypatch.context() as patch:
        patch.setattr(site.runtime.gateways["strex"], "read_inbound", lambda _: 1 / 0)
        arrives(site, "STOPP")
    site.settle()
    assert site.subscription(subscription)["status"] == "canceled"


@given(
    st.lists(st.sampled_from(["s", "t", "o", "p", "Stop", " ", "-", "\u200b", "avis", "slutt", "nok", "1"]))
)
def test_no_stop_is_missed_at_the_door(pieces):
    text = "".join(pieces)
    assert may_be_stop(text, ["nok"]) or not parse_command(text, {"AVIS"}, False, ["nok"]).stops
