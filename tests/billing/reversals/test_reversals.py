import csv
from unittest import mock

import pytest

from billing.reversals.sending import send_reversals
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from sandbox.switches import Switch
from tests.support.site import DAY, at_once, number_with
from tests.support.statements import imported, line, undo

UNDELIVERED = {"text": "Takk", "msisdn": number_with(Fate.BILLED_NOT_DELIVERED)}


def request(site, payment):
    return site.shop.request("POST", f"/v1/payments/{payment['id']}/reversal")


def only_reversal(site):
    (reversal,) = site.finance.all("/v1/reversals")
    return reversal


def decide(site, action, **body):
    return site.finance.request("POST", f"/v1/reversals/{only_reversal(site)['id']}/{action}", json=body)


def test_billed_but_not_delivered_waits_for_finance_and_is_booked_back_once_proven(site):
    payment = site.billed(**UNDELIVERED)
    site.pass_time(DAY)
    assert (only_reversal(site)["status"], only_reversal(site)["reason"]) == (
        "proposed",
        "billed_not_delivered",
    )
    assert decide(site, "approve", note="Never came").json()["decided_by"].startswith("Finance")
    assert site.totals()["reversed"] == 0
    site.pass_time(0, 2)
    assert (only_reversal(site)["status"], site.reread(payment)["status"]) == ("completed", "reversed")
    assert (site.moved(payment), site.totals()["net"]) == ([4900, -4900], 0)
    assert site.ledger_problems() == []


def test_a_late_delivery_does_not_withdraw_a_proposal_that_has_a_second_reason(site):
    subscription = site.subscribe(consent="sms", **UNDELIVERED)
    site.shop.post(f"/v1/subscriptions/{subscription['id']}/cancel")
    site.sandbox.text(UNDELIVERED["msisdn"], "2002", "OK")
    site.pass_time(2)
    assert [(row["status"], row["delivered"]) for row in site.payments_of(subscription)] == [
        ("billed", False)
    ]
    delivered = {"statusCode": "Ok", "detailedStatusCode": "Delivered", "delivered": True, "billed": True}
    site.call_back("strex", json={"transactionId": subscription["first_payment_id"]} | delivered)
    site.settle()
    assert site.payments_of(subscription)[0]["delivered"] is True
    reversal = only_reversal(site)
    assert (reversal["status"], reversal["reason"]) == ("proposed", "charged_after_cancellation")


def test_a_small_amount_can_be_reversed_without_waiting(start):
    site = start({"merchants": {"acme": {"auto_reverse_up_to": 1000, "notices": {"reversal": "Refundert"}}}})
    small, large = site.pay(amount=1000, **UNDELIVERED), site.pay(amount=1001, **UNDELIVERED)
    site.pass_time(2, 2)
    assert [site.reread(payment)["status"] for payment in (small, large)] == ["reversed", "billed"]
    assert [message["text"] for message in site.shop.all("/v1/messages")] == ["Refundert"]


def test_racing_requests_and_senders_make_one_reversal_and_one_credit(site):
    payment = site.billed()
    answers = at_once(6, lambda _: request(site, payment))
    at_once(3, lambda _: send_reversals(site.runtime, site.runtime.gateways["strex"]))
    assert {answer.json()["id"] for answer in [*answers, request(site, payment)]} == {
        only_reversal(site)["id"]
    }
    assert (site.moved(payment), site.totals()["reversed"]) == ([4900, -4900], 4900)


def test_a_proof_that_beats_the_reply_is_one_credit(site, monkeypatch):
    payment, gateway = site.billed(), site.runtime.gateways["strex"]
    reverse = gateway.reverse

    def reverse_and_hear_the_proof(payment_id):
        reply = reverse(payment_id)
        site.call_back(
            "strex", json={"transactionId": f"-{payment_id}", "statusCode": "Reversed", "price": -49}
        )
        site.settle()
        assert only_reversal(site)["status"] == "completed"
        return reply

    monkeypatch.setattr(gateway, "reverse", reverse_and_hear_the_proof)
    request(site, payment)
    site.pass_time(0, 300)
    assert (site.totals()["reversed"], site.totals()["reversed_count"]) == (4900, 1)
    assert len(site.shop.all("/v1/events", type="reversal.completed")) == 1


@pytest.mark.parametrize("fault", [Fault.LOST_REQUEST, Fault.LOST_REPLY, Fault.THROTTLED])
def test_a_fault_on_the_wire_refunds_once(site, fault):
    payment = site.billed()
    request(site, payment)
    site.world.faults.rates = {fault: 1}
    site.settle()
    site.world.faults.rates = {}
    site.pass_time(60, 60)
    assert (only_reversal(site)["status"], site.moved(payment)) == ("completed", [4900, -4900])


@pytest.mark.parametrize("how", [{"gateway": "link"}, {"msisdn": number_with(Fate.IRREVERSIBLE)}])
def test_what_the_gateway_cannot_reverse_is_exported_and_completed_by_hand(site, how):
    payment = site.billed(**how)
    request(site, payment)
    site.settle()
    export = site.finance.request("GET", "/v1/reversals", params={"status": "manual", "format": "csv"})
    (row,) = csv.DictReader(export.text.splitlines())
    assert (row["payment_id"], row["amount"], site.totals()["reversed"]) == (payment["id"], "49.00", 0)
    assert decide(site, "complete").status_code == 422
    for _ in range(2):
        assert decide(site, "complete", reference="ticket 17").json()["status"] == "completed"
    assert (site.reread(payment)["status"], site.totals()["reversed"]) == ("reversed", 4900)


def test_a_proxys_page_is_not_taken_for_the_gateway_accepting_a_reversal(site):
    payment = site.billed(msisdn=number_with(Fate.IRREVERSIBLE))
    site.world.faults.rates = {Fault.GARBLED_REPLY: 1}
    request(site, payment)
    site.settle()
    site.world.faults.rates = {}
    site.pass_time(60, 60)
    assert only_reversal(site)["status"] == "manual"


def test_a_reversal_that_is_never_confirmed_becomes_a_case_and_is_not_handed_over(site):
    request(site, site.billed())
    site.world.outages.add("target365")
    site.pass_time(0, 3 * DAY)
    assert only_reversal(site)["status"] == "submitted"
    assert [case["kind"] for case in site.open_cases()] == ["reversal_unconfirmed"]
    site.world.outages.clear()
    site.pass_time(DAY)
    assert (only_reversal(site)["status"], site.open_cases()) == ("completed", [])


def test_a_proposal_is_withdrawn_when_the_message_turns_out_delivered(site):
    payment = site.billed(gateway="link", **UNDELIVERED)
    site.call_back("link", json={"refId": payment["id"], "resultCode": 1001})
    site.settle()
    assert only_reversal(site)["status"] == "dismissed"


def test_a_dismissed_proposal_stays_dismissed(site):
    payment = site.billed(gateway="link", **UNDELIVERED)
    decide(site, "dismiss", note="Sent by e-mail instead")
    site.call_back("link", json={"refId": payment["id"], "resultCode": 1009})
    site.settle()
    assert decide(site, "approve").status_code == 409
    assert site.moved(payment) == [4900]


@pytest.mark.only_on("sqlite")
def test_only_a_billed_payment_can_be_reversed(site):
    payments = [
        site.pay(msisdn=number_with(fate)) for fate in (Fate.NO_FUNDS, Fate.SLOW, Fate.BILLED_WITHOUT_WORD)
    ]
    site.pass_time(2)
    assert [request(site, payment).status_code for payment in payments] == [409] * 3


def test_a_refusal_after_a_try_that_a_crash_cut_short_asks_before_a_refund_by_hand(site):
    site.world.switches.on = {Switch.REVERSAL_IS_NOT_SHOWN}
    payment = site.billed()
    request(site, payment)
    with (
        mock.patch("billing.reversals.sending._advance", side_effect=RuntimeError),
        pytest.raises(RuntimeError),
    ):
        send_reversals(site.runtime, site.runtime.gateways["strex"])
    site.pass_time(121)
    assert (site.moved(payment), only_reversal(site)["status"]) == ([4900, -4900], "manual")
    assert [case["kind"] for case in site.open_cases()] == ["reversal_unconfirmed"]

    wrong = imported(site, line(payment, amount=-4900))
    assert only_reversal(site)["status"] == "completed"
    assert "reversal_unconfirmed" not in [case["kind"] for case in site.open_cases()]
    undo(site, wrong)
    assert only_reversal(site)["status"] == "manual"
    assert [case["kind"] for case in site.open_cases()] == ["reversal_unconfirmed"]
