from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from billing.errors import GatewayUnavailable, InvalidInput
from billing.facts import Billing, Delivery, FailureCode
from billing.gateways.wire import Answer, Outcome
from tests.billing.gateways.dialects import DIALECTS, steam_reply, steam_report
from tests.billing.gateways.scripted import (
    CALLBACKS,
    ID,
    PASSWORD,
    Respond,
    a_charge,
    a_notice,
    fetched,
    make_gateway,
)

PUSH = a_charge(msisdn="+358401234567", amount=95, currency="EUR", text="Päivän sää: 5 € ja Ω")
INBOUND = "msisdn=358401234567&msg=S%C4%C4%20%80&op=FIELI&to=17100&scts=1799658000123&parts=1"
NOT_ACCEPTED = '<failed><msisdn parsed="358401234567">358401234567</msisdn></failed>'
PLAIN_TEXT = {"Content-Type": "text/plain; charset=UTF-8"}


def test_a_push_is_a_utf8_form_with_its_price_and_our_id_in_the_report_address(vendor):
    vendor.will(DIALECTS["steam"].accepts)
    (reply,) = vendor.gateway("steam", client_id="weather", validity_minutes=30).charge([PUSH])
    assert (reply.outcome, reply.gateway_ref) == (Outcome.ACCEPTED, "s.1-1")
    assert vendor.request.line == "POST /input/smsout"
    assert vendor.request.headers["Content-Type"] == "application/x-www-form-urlencoded; charset=UTF-8"
    assert vendor.request.form == {
        "login": "shop",
        "password": PASSWORD,
        "clientid": "weather",
        "sender": "17100",
        "msisdn": "358401234567",
        "msg": "Päivän sää: 5 € ja Ω",
        "charge": "95",
        "validityPeriod": "30",
        "dlrurl": f"{CALLBACKS}/dlr?ref={ID}",
    }


def test_a_long_push_is_one_call_with_one_price(vendor):
    vendor.will(DIALECTS["steam"].accepts)
    vendor.gateway("steam").charge([a_charge(text="x" * 300, amount=300)])
    form = vendor.request.form
    assert (len(form["msg"]), form["charge"], "clientid" in form) == (300, "300", False)


@pytest.mark.parametrize(
    ("answer", "outcome", "failure_code"),
    [
        (steam_reply(rest=NOT_ACCEPTED), Outcome.REFUSED, FailureCode.SUBSCRIBER_ERROR),
        (
            steam_reply(rest=f"<credit-balance>0</credit-balance>{NOT_ACCEPTED}"),
            Outcome.REFUSED,
            FailureCode.QUOTA_EXCEEDED,
        ),
        (
            steam_reply('<recipient id="a">1</recipient>', "<credit-balance>0</credit-balance>"),
            Outcome.ACCEPTED,
            None,
        ),
        (steam_reply("<recipient>358401234567</recipient>", NOT_ACCEPTED), Outcome.ACCEPTED, None),
        (Respond(202, DIALECTS["steam"].accepts.body), Outcome.ACCEPTED, None),
        (steam_reply(), Outcome.IN_DOUBT, None),
        (Respond(400, reason="Service routing failed"), Outcome.REFUSED, FailureCode.CONFIGURATION_ERROR),
        (Respond(404), Outcome.NOT_TAKEN, None),
        (Respond(415), Outcome.REFUSED, None),
        (Respond(503), Outcome.IN_DOUBT, None),
    ],
)
def test_the_status_and_the_xml_together_give_the_outcome(vendor, answer, outcome, failure_code):
    vendor.will(answer)
    (reply,) = vendor.gateway("steam").charge([PUSH])
    assert (reply.outcome, reply.failure_code) == (outcome, failure_code)


def test_checking_credentials_notices_an_unknown_channel(vendor):
    vendor.will(Respond(400, reason="Service routing failed"))
    with pytest.raises(GatewayUnavailable, match="Service routing failed"):
        vendor.gateway("steam", client_id="typo").check_credentials()


def test_a_notice_goes_out_on_the_free_channel_at_a_price_of_zero(vendor):
    vendor.will(DIALECTS["steam"].accepts)
    vendor.gateway("steam", client_id="weather").send_notice(a_notice(sender="Kauppa", validity_minutes=5))
    form = vendor.request.form
    assert [form[name] for name in ("clientid", "charge", "sender", "validityPeriod")] == [
        "free",
        "0",
        "Kauppa",
        "5",
    ]
    said = make_gateway("steam").read_report(fetched(form["dlrurl"].partition("?")[2] + "&status=DELIVERED"))
    assert (said.our_id, said.observation.billing) == (ID, Billing.SILENT)


def test_without_a_free_channel_no_notice_leaves(vendor):
    gateway = vendor.gateway("steam", notice_client_id=None)
    with pytest.raises(InvalidInput, match="set its notice_client_id"):
        gateway.check_notice(a_notice())
    assert gateway.send_notice(a_notice()).failure_code == FailureCode.CONFIGURATION_ERROR
    assert vendor.requests == []


def test_the_priced_channel_cannot_be_named_as_the_free_one():
    with pytest.raises(ValidationError, match="must name a free channel"):
        make_gateway("steam", client_id="weather", notice_client_id="weather")


@pytest.mark.parametrize("name", ["dlrid", "dldid"])
def test_an_inbound_message_is_read_as_windows_1252(name):
    message = make_gateway("steam").read_inbound(fetched(f"{INBOUND}&{name}=s.1-7"))
    assert (message.msisdn, message.text, message.operator) == ("+358401234567", "SÄÄ €", "FIELI")
    assert (message.gateway_ref, message.reply_ref) == ("s.1-7", "s.1-7")
    assert message.sent_at == datetime(2027, 1, 11, 9, 0, 0, 123000, UTC)


def test_an_inbound_message_without_an_id_is_still_known_again():
    read = make_gateway("steam").read_inbound
    later = INBOUND.replace("1799658000123", "1799658009123")
    assert read(fetched(INBOUND)).gateway_ref == read(fetched(INBOUND)).gateway_ref
    assert read(fetched(INBOUND)).gateway_ref != read(fetched(later)).gateway_ref


def test_a_message_to_an_mo_billed_number_is_already_paid():
    read = make_gateway("steam", mo_prices={"17299": 200}).read_inbound
    assert read(fetched(INBOUND.replace("17100", "17299"))).paid_amount == 200
    assert read(fetched(INBOUND)).paid_amount is None


@pytest.mark.parametrize(
    ("answer", "vat", "headers"),
    [
        (
            Answer(ID, "Hyvä!", 250),
            None,
            {"X-Pipe-Charge": "250", "X-Pipe-DLRURL": f"{CALLBACKS}/dlr?ref={ID}"},
        ),
        (
            Answer(ID, "Hyvä!", 250),
            0,
            {"X-Pipe-Charge": "250", "X-Pipe-Vat": "0", "X-Pipe-DLRURL": f"{CALLBACKS}/dlr?ref={ID}"},
        ),
        (
            Answer(ID, "Hyvä!"),
            14,
            {"X-Pipe-Success": "false", "X-Pipe-DLRURL": f"{CALLBACKS}/dlr?ref={ID}&free=1"},
        ),
        (Answer("", "Hyvä!"), None, {"X-Pipe-Success": "false"}),
    ],
)
def test_a_reply_always_says_whether_it_costs(answer, vat, headers):
    response = make_gateway("steam", vat_percent=vat).answer(answer)
    assert (response.status, response.body, response.headers) == (200, "Hyvä!".encode(), PLAIN_TEXT | headers)


def test_no_reply_is_a_204():
    response = make_gateway("steam").answer(None)
    assert (response.status, response.body) == (204, b"")


@pytest.mark.parametrize("status", ["DELIVERY_FAILED", "SEND_FAILED", "SEND_CANCELLED"])
@pytest.mark.parametrize(
    ("desc", "failure_code"),
    [
        ("SUBSCRIBER_ERROR", "subscriber_error"),
        ("PHONE_ERROR", "subscriber_unavailable"),
        ("SYNTAX_ERROR", "invalid_request"),
        ("EXPIRED", "expired"),
        *[
            (desc, "operator_error")
            for desc in ("BILLING_ERROR", "SYSTEM_ERROR", "NETWORK_ERROR", "UNKNOWN", "NEW")
        ],
    ],
)
def test_a_failed_delivery_is_not_billed(status, desc, failure_code):
    said = make_gateway("steam").read_report(steam_report(status, desc)).observation
    assert (said.billing, said.delivery) == (Billing.NOT_BILLED, Delivery.NOT_DELIVERED)
    assert said.failure_code == failure_code


@pytest.mark.parametrize(
    ("status", "billing"),
    [("DELIVERED", Billing.BILLED), ("ACKNOWLEDGED", Billing.PENDING), ("NEW", Billing.UNKNOWN)],
)
def test_the_status_alone_decides(status, billing):
    said = (
        make_gateway("steam").read_report(steam_report(status, "BILLING_ERROR", result="failed")).observation
    )
    assert (said.billing, said.failure_code) == (billing, None)


def test_a_report_to_the_default_address_is_known_by_steams_id():
    report = make_gateway("steam").read_report(fetched("id=s.1-7&status=DELIVERED&dldrtd=1799658000000"))
    assert (report.our_id, report.gateway_ref) == (None, "s.1-7")
    assert report.observation.occurred_at == datetime(2027, 1, 11, 9, tzinfo=UTC)
