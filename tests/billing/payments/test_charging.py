import threading

import pytest

from billing.gateways import pool
from billing.payments import charging
from sandbox.faults import Fault
from sandbox.subscribers import Fate
from tests.support.site import DAY, NUMBER, PAYMENT, at_once, number_with

GATEWAYS = ["strex", "link"]


def post(site, key, **changes):
    return site.shop.request("POST", "/v1/payments", key, json=PAYMENT | changes)


@pytest.mark.parametrize("gateway", GATEWAYS)
@pytest.mark.parametrize(("text", "delivered"), [({}, None), ({"text": "Takk! " * 60}, True)])
def test_a_charge_is_billed_and_booked_once(site, gateway, text, delivered):
    payment = site.billed(gateway=gateway, msisdn="980 79 008", reference="r-1", metadata={"a": [1]}, **text)
    assert (payment["msisdn"], payment["delivered"], payment["metadata"]) == (NUMBER, delivered, {"a": [1]})
    assert site.moved(payment) == [4900]
    assert site.totals()["gross"] == 4900
    assert site.shop.get(f"/v1/payments/{payment['id']}/evidence")["rule"] == "billed"
    assert site.ledger_problems() == []


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("gateway", GATEWAYS)
def test_a_decline_has_the_same_failure_code_on_every_gateway(site, gateway):
    codes = {
        Fate.NO_FUNDS: "insufficient_funds",
        Fate.BARRED: "subscriber_barred",
        Fate.TOO_YOUNG: "too_young",
        Fate.OVER_LIMIT: "limit_exceeded",
        Fate.NO_SUCH_SUBSCRIBER: "unknown_subscriber",
        Fate.REJECTS: "rejected",
        Fate.REFUSED: "invalid_request",
    }
    payments = [site.pay(gateway=gateway, msisdn=number_with(fate)) for fate in codes]
    site.pass_time(2)
    assert [site.reread(payment)["failure_code"] for payment in payments] == list(codes.values())
    assert site.totals() is None


def test_one_key_is_one_payment_also_in_a_race(site):
    answers = at_once(8, lambda _: post(site, "order-1", gateway="link"))
    assert {answer.status_code for answer in answers} == {201}
    assert len({answer.json()["id"] for answer in answers}) == len(site.sandbox.link.messages) == 1
    assert post(site, "order-1", gateway="link", amount=1).json()["code"] == "idempotency_key_reused"
    assert site.rival.request("POST", "/v1/payments", "order-1", json=PAYMENT).status_code == 201


def test_requests_that_share_a_commit_each_get_their_own_answer(site):
    def ask(index):
        """Each key comes three times: twice alike, and once with another amount."""
        body = PAYMENT | {"msisdn": f"9200000{index // 3}", "amount": 5000 if index % 3 else 4900}
        return site.shop.request("POST", "/v1/payments", f"key-{index // 3}", json=body)

    answers = at_once(15, ask)
    site.settle()
    made = {row["msisdn"]: row for row in site.shop.all("/v1/payments")}
    assert sorted(booking.msisdn for booking in site.world.books) == [f"+479200000{n}" for n in range(5)]
    for index, answer in enumerate(answers):
        payment = made[f"+479200000{index // 3}"]
        if payment["amount"] == (5000 if index % 3 else 4900):
            assert answer.json()["id"] == payment["id"]
        else:
            assert answer.json()["code"] == "idempotency_key_reused"


def test_a_repeat_gets_its_payment_though_a_new_one_would_be_refused(start):
    first = start().shop.request("POST", "/v1/payments", "one", json=PAYMENT).json()
    shop = start({"merchants": {"acme": {"max_amount": 100}}}).shop
    assert shop.request("POST", "/v1/payments", "one", json=PAYMENT).json()["id"] == first["id"]
    assert shop.request("POST", "/v1/payments", "two", json=PAYMENT).status_code == 422


def test_a_refused_request_leaves_its_key_free(site):
    assert post(site, "order-1", msisdn="123").status_code == 422
    assert post(site, "order-1").status_code == 201


@pytest.mark.parametrize("gateway", GATEWAYS)
def test_a_crash_after_the_gateway_accepted_charges_once(site, monkeypatch, gateway):
    with monkeypatch.context() as crashing:
        crashing.setattr(charging, "record_calls", lambda *_: 1 / 0)
        assert post(site, "order-1", gateway=gateway).status_code == 500
    payment = post(site, "order-1", gateway=gateway).json()
    site.pass_time(121, 61, 900)
    assert site.reread(payment)["status"] == "billed"
    assert [booking.reference for booking in site.world.books] == [payment["id"]]


@pytest.mark.parametrize("gateway", GATEWAYS)
@pytest.mark.parametrize(
    "fault", [Fault.LOST_REPLY, Fault.GARBLED_REPLY, Fault.ERROR_AFTER_TAKING, Fault.THROTTLED]
)
def test_a_fault_on_the_wire_neither_fails_nor_doubles_a_charge(site, gateway, fault):
    payment = site.pay(gateway=gateway, msisdn=number_with(fault))
    assert payment["status"] == "pending"
    site.pass_time(2, 10, 60, 300)
    assert site.reread(payment)["status"] == "billed"
    assert site.moved(payment) == [4900]


def test_target365_is_sent_a_lost_request_again_only_after_denying_it_for_a_minute(site):
    payment = site.pay(msisdn=number_with(Fault.LOST_REQUEST))
    site.pass_time(2, 10, 47)
    assert site.world.books == []
    site.pass_time(13, 2)
    assert site.reread(payment)["status"] == "billed"
    assert site.moved(payment) == [4900]


@pytest.mark.parametrize("gateway", GATEWAYS)
def test_a_lost_request_that_may_not_be_repeated_becomes_unknown(site, gateway):
    payment = site.pay(gateway=gateway, msisdn=number_with(Fault.LOST_REQUEST))
    site.pass_time(901, 3 * DAY - 902)
    assert site.reread(payment)["status"] == "pending"
    site.pass_time(1)
    assert site.reread(payment)["status"] == "unknown"
    assert [case["kind"] for case in site.open_cases()] == ["billing_unknown"]
    assert site.world.books == []


def test_wrong_credentials_open_one_case_and_fail_payments_after_15_minutes(site):
    right_password, site.sandbox.link.password = site.sandbox.link.password, "another"
    payments = [site.pay(gateway="link") for _ in range(3)]
    site.pass_time(899)
    assert {site.reread(payment)["status"] for payment in payments} == {"pending"}
    site.pass_time(1)
    assert {site.reread(payment)["failure_code"] for payment in payments} == {"gateway_unavailable"}
    assert [case["kind"] for case in site.open_cases()] == ["gateway_credentials"]
    site.sandbox.link.password = right_password
    site.billed(gateway="link")
    assert site.open_cases() == []


@pytest.mark.only_on("sqlite")
def test_the_merchant_is_answered_while_a_slow_call_goes_on(site, monkeypatch):
    monkeypatch.setattr(pool, "WAIT_SECONDS", 0.05)
    gateway, answered = site.runtime.gateways["strex"], threading.Event()
    charge = gateway.charge
    monkeypatch.setattr(gateway, "charge", lambda charges: answered.wait(30) and charge(charges))
    payment = site.pay()
    assert (payment["status"], site.world.books) == ("pending", [])
    answered.set()
    site.runtime.call_pools["strex"].close()
    site.pass_time(2)
    assert site.reread(payment)["status"] == "billed"


@pytest.mark.only_on("sqlite")
def test_a_confirmation_by_sms_carries_the_prefix_suffix_and_age(site):
    payment = site.pay(sms_confirmation=True, message_prefix="Hei!", message_suffix="Hilsen oss", age=18)
    site.pass_time(2)
    (question,) = site.texts_to()
    assert (question[:4], question[-10:], site.moved(payment)) == ("Hei!", "Hilsen oss", [])
    assert site.sandbox.target365.transactions.by_id[payment["id"]].posted["age"] == 18
    site.sandbox.text(NUMBER, "2002", "ok")
    site.pass_time(10)
    assert site.reread(payment)["status"] == "billed"
