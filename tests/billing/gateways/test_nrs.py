import pytest

from billing.gateways.wire import Outcome
from tests.billing.gateways.dialects import DIALECTS, nrs_error, nrs_report
from tests.billing.gateways.scripted import CALLBACKS, ID, Respond, a_notice, make_gateway


def test_a_message_carries_its_expiry_and_unencoded_report_marks(vendor):
    vendor.will(DIALECTS["nrs"].accepts)
    assert vendor.gateway("nrs").send_notice(a_notice(validity_minutes=90)).gateway_ref == "9001"
    assert vendor.request.line == "POST /rest/message"
    assert vendor.request.headers["Authorization"].startswith("Basic ")
    assert vendor.request.json == {
        "to": ["4791234567"],
        "from": "Shop",
        "text": "Takk for gaven",
        "coding": "gsm",
        "parts": 1,
        "trsec": False,
        "fExp": "20270111103000",
        "dlr-url": f"{CALLBACKS}/dlr?ref={ID}&id=%i&state=%d&status=%s&cost=%c",
    }


@pytest.mark.parametrize(
    ("text", "transliterate", "expected"),
    [
        ("å" * 161, False, ("gsm", 2, False)),
        ("€" * 81, False, ("gsm", 2, False)),
        ("á" * 140, False, ("utf-16", 3, False)),
        ("á" * 140, True, ("gsm", 1, True)),
        ("á" * 139 + "č", True, ("utf-16", 3, False)),
    ],
)
def test_parts_and_coding_follow_from_the_text(vendor, text, transliterate, expected):
    vendor.will(DIALECTS["nrs"].accepts)
    gateway, notice = vendor.gateway("nrs"), a_notice(text=text, options={"transliterate": transliterate})
    gateway.send_notice(notice)
    body = vendor.request.json
    assert (body["coding"], body["parts"], body["trsec"]) == expected
    assert (body["text"], gateway.count_segments(notice)) == (text, body["parts"])


@pytest.mark.parametrize(
    ("status", "code", "failure_code"),
    [
        (400, 102, "unknown_subscriber"),
        *[(400, code, "invalid_request") for code in (104, 105, 108, 110, 113, 999)],
        *[(400, code, "configuration_error") for code in (106, 107, 109)],
        (402, 111, "quota_exceeded"),
    ],
)
def test_each_error_code_is_a_refusal(vendor, status, code, failure_code):
    vendor.will(nrs_error(status, code))
    reply = vendor.gateway("nrs").send_notice(a_notice())
    assert (reply.outcome, reply.code) == (Outcome.REFUSED, str(code))
    assert reply.observation().failure_code == failure_code


@pytest.mark.parametrize("code", [103, 112])
def test_a_wrong_login_or_ip_address_is_a_credentials_fault(vendor, code):
    vendor.will(nrs_error(401, code))
    reply = vendor.gateway("nrs").send_notice(a_notice())
    assert (reply.outcome, reply.bad_credentials) == (Outcome.NOT_TAKEN, True)


@pytest.mark.parametrize(
    ("recipient", "outcome", "failure_code"),
    [
        ({"accepted": True, "id": "9002"}, Outcome.ACCEPTED, None),
        (
            {"accepted": False, "error": {"code": 102, "description": "No"}},
            Outcome.REFUSED,
            "unknown_subscriber",
        ),
        ({"accepted": False}, Outcome.REFUSED, None),
        ({}, Outcome.IN_DOUBT, None),
    ],
)
def test_a_207_is_read_by_recipient(vendor, recipient, outcome, failure_code):
    vendor.will(Respond(207, [{"to": "4791234567"} | recipient]))
    reply = vendor.gateway("nrs").send_notice(a_notice())
    assert (reply.outcome, reply.failure_code) == (outcome, failure_code)


@pytest.mark.parametrize(
    ("state", "status", "delivery", "failure_code"),
    [
        (1, "DELIVRD", "delivered", None),
        (1, "", "delivered", None),
        (4, "ACCEPTD", "pending", None),
        (2, "UNDELIV", "not_delivered", "undeliverable"),
        (2, "EXPIRED", "not_delivered", "expired"),
        (16, "REJECTD", "not_delivered", "operator_error"),
        (2, "UNKNOWN", "unknown", None),
    ],
)
def test_each_report_state(state, status, delivery, failure_code):
    said = make_gateway("nrs").read_report(nrs_report(state, status)).observation
    assert (said.delivery, said.failure_code) == (delivery, failure_code)


@pytest.mark.parametrize(
    ("written", "cost"),
    [("0.0450", "0.0450"), ("0,07", "0.07"), ("1", "1"), ("", None), ("%c", None), ("-1", None)],
)
def test_the_cost_is_kept_digit_for_digit_or_left_out(written, cost):
    assert make_gateway("nrs").read_report(nrs_report(1, cost=written)).cost == cost
