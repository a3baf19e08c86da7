import json

import pytest

from billing.errors import GatewayUnavailable
from billing.facts import Billing, Method
from billing.gateways.parsing import read_json
from billing.gateways.target365 import bodies
from billing.gateways.target365.client import encode_json
from tests.billing.gateways.dialects import DIALECTS, target365_report
from tests.billing.gateways.scripted import ID, NOW, NUMBER, Respond, a_charge, hang_up, make_gateway, posted

STREX = make_gateway("target365")
REASONS = {
    "expired": ["Expired", "TimeoutError"],
    "undeliverable": ["Undelivered"],
    "operator_error": ["None", "UnknownError", "Failed", "OtherError", "TemporaryError", "MnoError"],
    "rejected": ["Rejected"],
    "unknown_subscriber": ["UnknownSubscriber"],
    "subscriber_unavailable": ["SubscriberUnavailable"],
    "subscriber_barred": ["SubscriberBarred"],
    "subscriber_busy": ["UserInTransaction"],
    "insufficient_funds": ["InsufficientFunds"],
    "registration_required": ["RegistrationRequired", "UnknownAge"],
    "limit_exceeded": ["SubscriberLimitExceeded"],
    "otp_invalid": ["MaxPinRetry", "OneTimePasswordFailed", "InvalidOtp", "InvalidOTP"],
    "otp_expired": ["OneTimePasswordExpired"],
    "invalid_request": ["InvalidAmount", "Stopped"],
    "too_young": ["SubscriberTooYoung"],
    "no_consent": ["MissingPreAuth"],
    "configuration_error": ["InvalidCredentials"],
}


def poll(vendor, status="Ok", detail="Delivered", charge=None, **fields):
    vendor.will(
        Respond(200, {"transactionId": ID, "statusCode": status, "detailedStatusCode": detail} | fields)
    )
    return vendor.gateway("target365").poll(charge or a_charge())


def test_a_fetched_transaction_gives_its_price_and_time(vendor):
    report = poll(vendor, price=49.5, recipient=NUMBER, lastModified="2027-01-11T10:00:00.0000000+01:00")
    said = report.observation
    assert vendor.request.line == f"GET /api/strex/transactions/{ID}"
    assert (said.billing, said.amount, said.occurred_at, report.msisdn) == (Billing.BILLED, 4950, NOW, None)


@pytest.mark.parametrize(
    "where", [{"strex": {"billed": True, "price": 49.5}}, {"billed": True, "price": 49.5}]
)
def test_a_fetched_message_may_be_billed_though_undelivered(vendor, where):
    said = poll(vendor, "Failed", "Undelivered", a_charge(text="Takk"), delivered=False, **where).observation
    assert vendor.request.line == f"GET /api/out-messages/{ID}"
    assert (said.billing, said.delivery, said.amount) == ("billed", "not_delivered", 4950)


@pytest.mark.parametrize("recipient", [NUMBER, NUMBER[1:]])
def test_a_one_click_transaction_tells_who_paid(vendor, recipient):
    assert poll(vendor, charge=a_charge(method=Method.ONE_CLICK), recipient=recipient).msisdn == NUMBER


@pytest.mark.parametrize(
    ("detail", "reason"), [(name, reason) for reason in REASONS for name in REASONS[reason]]
)
def test_each_failure_has_its_reason(vendor, detail, reason):
    said = poll(vendor, "Failed", detail, billed=False).observation
    assert (said.billing, said.failure_code) == (Billing.NOT_BILLED, reason)
    unflagged = Billing.UNKNOWN if detail in ("None", "Failed", "Undelivered") else Billing.NOT_BILLED
    assert poll(vendor, "Failed", detail).observation.billing == unflagged


@pytest.mark.parametrize(
    ("status", "detail", "billed", "billing"),
    [
        ("Queued", "None", False, Billing.PENDING),
        ("Sent", "Sent", None, Billing.PENDING),
        ("Sent", "Sent", True, Billing.PENDING),
        ("Ok", "Pending", True, Billing.PENDING),
        ("Ok", "Pending", False, Billing.PENDING),
        ("Ok", "Pending", None, Billing.PENDING),
        ("Ok", "Sent", None, Billing.PENDING),
        ("Failed", "Pending", False, Billing.PENDING),
        ("Ok", "InsufficientFunds", None, Billing.NOT_BILLED),
        ("Ok", "Undelivered", None, Billing.UNKNOWN),
        ("Ok", "Novel", None, Billing.UNKNOWN),
        ("Ok", "Delivered", False, Billing.NOT_BILLED),
        ("Reversed", "Delivered", True, Billing.REVERSED),
        ("Failed", "DuplicateTransaction", None, Billing.PENDING),
        ("Failed", "DuplicateTransaction", False, Billing.PENDING),
        ("Failed", "MissingDeliveryReport", None, Billing.UNKNOWN),
        ("Failed", "MissingDeliveryReport", True, Billing.BILLED),
        ("Failed", "Novel", None, Billing.UNKNOWN),
        ("Failed", "Novel", False, Billing.NOT_BILLED),
    ],
)
def test_billing_is_read_from_the_codes_and_the_flag_together(vendor, status, detail, billed, billing):
    assert poll(vendor, status, detail, billed=billed).observation.billing == billing


def test_an_unknown_id_is_none(vendor):
    vendor.will(Respond(404))
    assert vendor.gateway("target365").poll(a_charge()) is None


@pytest.mark.parametrize(
    "answer",
    [
        hang_up,
        Respond(500),
        Respond(200, b"null"),
        Respond(200, b"<html>"),
        Respond(200, {"transactionId": "another", "statusCode": "Ok"}),
        Respond(200, {"transactionId": ID, "statusCode": "Ok", "price": "free"}),
    ],
)
def test_a_bad_answer_is_never_taken_for_an_unknown_id(vendor, answer):
    vendor.will(answer)
    with pytest.raises(GatewayUnavailable):
        vendor.gateway("target365").poll(a_charge())


def test_a_report_that_leaves_billing_open_asks_for_a_poll():
    nulls = {"correlationId": None, "price": None, "billed": None}
    report = STREX.read_report(
        target365_report(operatorId="no.ice", delivered=True, smscMessageParts=2, **nulls)
    )
    said = report.observation
    assert (said.billing, said.delivery, report.ask_for_more) == ("pending", "delivered", True)
    assert (said.operator, said.parts, said.amount) == ("no.ice", 2, None)


def test_every_price_survives_the_wire_in_both_directions():
    for amount in range(1, 10_001):
        sent = encode_json(bodies.transaction(STREX.account, a_charge(amount=amount))).encode()
        assert str(read_json(sent)["price"]) == f"{amount // 100}.{amount % 100:02}"
        # The vendor may hold it as a float, and writes it without trailing zeros.
        returned = target365_report(price=json.loads(sent)["price"], billed=True)
        assert STREX.read_report(returned).observation.amount == amount


@pytest.mark.parametrize(
    ("fields", "is_stop", "consent_id"),
    [
        ({"isStopMessage": True, "properties": None}, True, None),
        ({"properties": {"ServiceId": "club", "preAuthorization": True}}, False, "club"),
        ({"properties": {"ServiceId": "club", "preAuthorization": "false"}}, False, None),
    ],
)
def test_an_inbound_message_may_stop_or_consent(fields, is_stop, consent_id):
    message = STREX.read_inbound(posted(json.loads(DIALECTS["target365"].inbound.body) | fields))
    assert (message.is_stop, message.consent_id) == (is_stop, consent_id)
