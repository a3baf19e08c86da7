"""What every adapter promises, whichever vendor is behind it."""

import socket
from datetime import timedelta

import pytest

from billing.errors import GatewayUnavailable, InvalidInput
from billing.facts import Billing, Delivery
from billing.gateways.registry import ADAPTERS
from billing.gateways.wire import Outcome
from tests.billing.gateways.dialects import DIALECTS
from tests.billing.gateways.scripted import (
    ID,
    NOW,
    NUMBER,
    TOKEN,
    Respond,
    a_charge,
    a_notice,
    hang_up,
    make_gateway,
    stall,
)

BILLING_KINDS = [kind for kind, adapter in ADAPTERS.items() if adapter.capabilities.methods]
ACTS = {
    "notice": lambda gateway: gateway.send_notice(a_notice()),
    "charge": lambda gateway: gateway.charge([a_charge(text="Takk")])[0],
}
every_kind = pytest.mark.parametrize("kind", ADAPTERS)
every_act = pytest.mark.parametrize(
    ("kind", "act"),
    [pytest.param(kind, ACTS["notice"], id=f"{kind}-notice") for kind in ADAPTERS]
    + [pytest.param(kind, ACTS["charge"], id=f"{kind}-charge") for kind in BILLING_KINDS],
)


@every_act
def test_an_accepted_call_is_made_once_and_proves_nothing_yet(vendor, kind, act):
    vendor.will(DIALECTS[kind].accepts)
    reply = act(vendor.gateway(kind))
    said = reply.observation()
    assert (reply.outcome, said.billing, said.delivery) == (
        Outcome.ACCEPTED,
        Billing.PENDING,
        Delivery.PENDING,
    )
    assert ID.encode() in vendor.request.body


@every_act
def test_a_refusal_is_final_and_gives_its_reason_without_our_secrets(vendor, kind, act):
    vendor.will(DIALECTS[kind].refuses(f"bad address /{TOKEN}/dlr"))
    reply = act(vendor.gateway(kind))
    assert (reply.outcome, reply.detail) == (Outcome.REFUSED, "bad address /***/dlr")
    assert reply.observation().billing == Billing.NOT_BILLED


@every_act
@pytest.mark.parametrize(
    "answer",
    [
        pytest.param(hang_up, id="lost"),
        pytest.param(Respond(200, b"{", {"Content-Length": 99}), id="cut-short"),
        pytest.param(Respond(200, b"<html>Welcome to the proxy</html>"), id="a-page"),
        pytest.param(Respond(200, b"\xff\x00\xfe"), id="noise"),
        pytest.param(Respond(200, {"resultCode": [], "messages": 1}), id="wrong-shape"),
        pytest.param(Respond(500), id="500"),
        pytest.param(Respond(504), id="504"),
        pytest.param(Respond(307, headers={"Location": "/again"}), id="redirect"),
        pytest.param(Respond(302, headers={"Location": "/\xff"}), id="broken-redirect"),
    ],
)
def test_a_lost_or_garbled_reply_is_in_doubt_and_the_call_is_not_repeated(vendor, kind, act, answer):
    vendor.will(answer)
    reply = act(vendor.gateway(kind))
    assert (reply.outcome, reply.observation().billing) == (Outcome.IN_DOUBT, Billing.PENDING)
    assert len(vendor.requests) == 1


@every_act
def test_a_timeout_is_in_doubt(vendor, kind, act):
    vendor.will(stall)
    reply = act(vendor.gateway(kind, timeout_seconds=0.1))
    assert (reply.outcome, reply.detail) == (Outcome.IN_DOUBT, "the call timed out")


@every_act
def test_bad_credentials_are_told_apart_and_leave_the_call_safe_to_repeat(vendor, kind, act):
    vendor.will(*[DIALECTS[kind].denies_login] * 2)
    reply = act(vendor.gateway(kind))
    assert (reply.outcome, reply.bad_credentials) == (Outcome.NOT_TAKEN, True)


@every_act
def test_a_throttled_call_is_safe_to_repeat(vendor, kind, act):
    vendor.will(Respond(429))
    gateway, failures = vendor.gateway(kind), []
    gateway.http.on_failure = failures.append
    reply = act(gateway)
    assert (reply.outcome, reply.bad_credentials, failures) == (Outcome.NOT_TAKEN, False, ["http_429"])


@every_act
def test_a_refused_connection_is_safe_to_repeat(monkeypatch, kind, act):
    monkeypatch.setenv("no_proxy", "*")
    # Bound but not listening: it refuses, and no other program can take the port meanwhile.
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        reply = act(make_gateway(kind, f"http://127.0.0.1:{deaf.getsockname()[1]}"))
    assert (reply.outcome, reply.bad_credentials) == (Outcome.NOT_TAKEN, False)


@every_kind
def test_the_base_url_may_hold_the_path_that_the_manual_prints(vendor, kind):
    for path in ("", "/", DIALECTS[kind].path):
        vendor.will(DIALECTS[kind].accepts)
        vendor.gateway(kind, path).send_notice(a_notice())
    (target,) = {request.target for request in vendor.requests}
    assert target.startswith(DIALECTS[kind].path)


@every_kind
def test_checking_credentials_names_no_subscriber_and_notices_a_bad_login(vendor, kind):
    merchant = Respond(200, {"merchantId": "mer_shop", "shortNumberIds": ["NO-2440"]})
    vendor.will(merchant if kind == "target365" else DIALECTS[kind].refuses("No recipient"))
    assert vendor.gateway(kind).check_credentials()
    assert not any(NUMBER[1:].encode() in request.body for request in vendor.requests)

    vendor.will(DIALECTS[kind].denies_login)
    vendor.token_answers.append(Respond(400, {"error": "invalid_client"}))
    with pytest.raises(GatewayUnavailable) as failure:
        vendor.gateway(kind).check_credentials()
    assert failure.value.reply.bad_credentials


@every_kind
def test_a_report_names_our_id_and_reads_the_same_when_repeated(kind):
    gateway = make_gateway(kind)
    first = gateway.read_report(DIALECTS[kind].delivered)
    gateway.clock.advance(hours=1)
    assert gateway.read_report(DIALECTS[kind].delivered) == first
    billing = Billing.BILLED if kind in BILLING_KINDS else Billing.SILENT
    said = first.observation
    assert (first.our_id, said.billing, said.delivery, said.failure_code) == (
        ID,
        billing,
        Delivery.DELIVERED,
        None,
    )


@every_kind
def test_a_failed_delivery_has_a_reason(kind):
    said = make_gateway(kind).read_report(DIALECTS[kind].undelivered).observation
    assert said.delivery == Delivery.NOT_DELIVERED
    assert said.failure_code is not None


@every_kind
def test_an_unknown_code_is_neither_success_nor_failure(kind):
    said = make_gateway(kind).read_report(DIALECTS[kind].unknown_code).observation
    billing = Billing.UNKNOWN if kind in BILLING_KINDS else Billing.SILENT
    assert (said.billing, said.delivery, said.failure_code) == (billing, Delivery.UNKNOWN, None)


@pytest.mark.parametrize("kind", BILLING_KINDS)
def test_an_inbound_message_reads_alike_from_every_vendor(kind):
    message = make_gateway(kind).read_inbound(DIALECTS[kind].inbound)
    assert (message.gateway_ref, message.msisdn, message.short_number) == ("in-1", NUMBER, "2440")
    assert (message.text, message.sent_at) == ("GI blåbær", NOW - timedelta(minutes=1))
    assert (message.is_stop, message.paid_amount) == (False, None)


@every_kind
@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"options": {"price": 100}}, "options.price"),
        ({"sender": "Much too long a name"}, "sender"),
        ({"validity_minutes": 100_000}, "validity_minutes"),
        ({"text": "x" * 39_100}, "text"),
    ],
)
def test_a_notice_that_cannot_be_sent_is_refused_by_field(kind, changes, field):
    gateway = make_gateway(kind)
    gateway.check_notice(a_notice(sender="Shop", validity_minutes=60))
    with pytest.raises(InvalidInput) as refusal:
        gateway.check_notice(a_notice(**changes))
    assert refusal.value.field == field
