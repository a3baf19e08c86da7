import base64

import pytest

from billing.categories import Classification
from billing.errors import InvalidInput
from billing.facts import Billing
from billing.gateways.link.codes import ERRORS
from billing.gateways.wire import Outcome
from tests.billing.gateways.dialects import DIALECTS
from tests.billing.gateways.scripted import (
    ID,
    NUMBER,
    PASSWORD,
    Respond,
    a_charge,
    a_notice,
    access_token,
    hang_up,
    make_gateway,
)

QUEUED = DIALECTS["link"].accepts
ENVELOPE = {
    "platformId": "P1",
    "platformPartnerId": "77",
    "useDeliveryReport": True,
    "deliveryReportGates": ["gate1"],
    "ignoreResponse": False,
}
FREE = {
    "source": "2440",
    "sourceTON": "SHORTNUMBER",
    "destination": NUMBER,
    "userData": "Takk for gaven",
    "refId": ID,
}
PREMIUM = FREE | {"tariff": 4950, "currency": "NOK", "productDescription": "Gave", "productCategory": 17}
STREX = {"chargeOnly": "true", "authorize": "true", "strex.username": "mer_shop"}
ERROR_CODES = [
    (401, 101100, Outcome.NOT_TAKEN, None),
    (403, 101101, Outcome.NOT_TAKEN, None),
    (400, 106000, Outcome.IN_DOUBT, None),
    (400, 106001, Outcome.REFUSED, "invalid_request"),
    (400, 106102, Outcome.REFUSED, "configuration_error"),
    (400, 106200, Outcome.REFUSED, "configuration_error"),
    (403, 106201, Outcome.REFUSED, "configuration_error"),
    (400, 106202, Outcome.REFUSED, "invalid_request"),
    (400, 106300, Outcome.REFUSED, "configuration_error"),
    (400, 106301, Outcome.REFUSED, "configuration_error"),
    (403, 106, Outcome.REFUSED, "quota_exceeded"),
]


def tokens_used(vendor):
    return [request.headers["Authorization"].removeprefix("Bearer ") for request in vendor.requests]


def test_a_premium_message_carries_its_price_and_category(vendor):
    vendor.will(QUEUED)
    (reply,) = vendor.gateway("link").charge([a_charge(text="Takk for gaven", age=18, in_reply_to="mo-9")])
    assert (vendor.request.line, reply.gateway_ref) == ("POST /sms/send", "Ab+c/1")
    assert vendor.request.json == ENVELOPE | PREMIUM | {"age": 18, "moReferenceId": "mo-9"}


@pytest.mark.parametrize(
    ("changes", "parameters"),
    [
        ({}, STREX | {"strex.securityLevel": "2"}),
        ({"billed_before": True}, STREX),
        ({"msisdn": "+46701234567", "currency": "SEK"}, {"chargeOnly": "true"}),
    ],
)
def test_silent_billing_names_the_security_level_only_the_first_time_in_norway(vendor, changes, parameters):
    vendor.will(QUEUED)
    vendor.gateway("link").charge([a_charge(**changes)])
    assert vendor.request.json["customParameters"] == parameters


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({}, {}),
        ({"sender": "Shop"}, {"source": "Shop", "sourceTON": "ALPHANUMERIC"}),
        ({"sender": "+4740000000"}, {"source": "+4740000000", "sourceTON": "MSISDN"}),
        ({"validity_minutes": 15}, {"relativeValidityTime": 900_000}),
        ({"options": {"priority": "high"}}, {"priority": "HIGH"}),
        ({"options": {"obfuscation": "text"}}, {"customParameters": {"obfuscate.userData": "true"}}),
        (
            {"options": {"flash": True, "obfuscation": "text_and_number"}},
            {"customParameters": {"flash.sms": "true", "obfuscate": "true"}},
        ),
    ],
)
def test_a_notice_has_its_options_and_no_price(vendor, changes, fields):
    vendor.will(QUEUED)
    vendor.gateway("link").send_notice(a_notice(**changes))
    assert vendor.request.json == ENVELOPE | FREE | fields


def test_a_batchs_results_are_matched_by_id_and_a_missing_one_is_in_doubt(vendor):
    results = [
        {"messageId": "m-c", "refId": "c", "resultCode": 106, "message": "quota exceeded"},
        {"messageId": "m-a", "refId": "a", "resultCode": 1005, "message": "Queued", "smsCount": 1},
    ]
    vendor.will(Respond(200, results))
    replies = vendor.gateway("link").charge([a_charge(id=name, text="Takk for gaven") for name in "abc"])
    assert [reply.outcome for reply in replies] == [Outcome.ACCEPTED, Outcome.IN_DOUBT, Outcome.REFUSED]
    assert (vendor.request.line, replies[0].gateway_ref) == ("POST /sms/sendbatch", "m-a")
    assert vendor.request.json == ENVELOPE | {
        "sendRequestMessages": [PREMIUM | {"refId": name} for name in "abc"]
    }


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        (Respond(204), Outcome.ACCEPTED),
        (Respond(400, {"resultCode": 106301}), Outcome.REFUSED),
        (Respond(200, {"messageId": "m", "resultCode": 2106}), Outcome.IN_DOUBT),
        (hang_up, Outcome.IN_DOUBT),
    ],
)
def test_one_answer_to_a_whole_batch(vendor, answer, outcome):
    vendor.will(answer)
    replies = vendor.gateway("link").charge([a_charge(id="a"), a_charge(id="b")])
    assert [reply.outcome for reply in replies] == [outcome, outcome]


@pytest.mark.parametrize(("status", "code", "outcome", "failure_code"), ERROR_CODES)
def test_each_error_code(vendor, status, code, outcome, failure_code):
    vendor.will(Respond(status, {"resultCode": code, "description": "No"}))
    (reply,) = vendor.gateway("link", auth="basic").charge([a_charge()])
    assert (reply.outcome, reply.code, reply.failure_code) == (outcome, str(code), failure_code)
    assert reply.bad_credentials == (outcome == Outcome.NOT_TAKEN)


def test_no_error_code_is_made_up():
    assert set(ERRORS) == {code for _, code, _, _ in ERROR_CODES}


@pytest.mark.parametrize(
    ("status", "code", "billing"), [(500, 106001, Billing.PENDING), (200, 7777, Billing.UNKNOWN)]
)
def test_a_server_error_or_an_unlisted_result_is_no_failure(vendor, status, code, billing):
    vendor.will(Respond(status, {"resultCode": code}))
    assert vendor.gateway("link").charge([a_charge()])[0].observation().billing == billing


def test_a_token_is_kept_and_renewed_before_it_expires(vendor):
    vendor.token_answers.extend([access_token("first", 600), access_token("second")])
    gateway = vendor.gateway("link", "/sms")
    for seconds in (0, 500, 50):
        gateway.clock.advance(seconds=seconds)
        gateway.send_notice(a_notice())
    assert tokens_used(vendor) == ["first", "first", "second"]
    form = {"grant_type": "client_credentials", "client_id": "shop", "client_secret": PASSWORD}
    assert vendor.token_requests[0].form == form


def test_a_token_that_is_turned_down_is_replaced_once(vendor):
    vendor.token_answers.extend([access_token("revoked"), access_token("fresh")])
    vendor.will(Respond(401), QUEUED)
    assert vendor.gateway("link").charge([a_charge()])[0].outcome == Outcome.ACCEPTED
    assert tokens_used(vendor) == ["revoked", "fresh"]


@pytest.mark.parametrize(
    ("answer", "bad_credentials"),
    [
        (Respond(400, {"error": "invalid_client"}), True),
        (Respond(401), True),
        (Respond(500, {"error": "internal_error"}), False),
        (access_token("two\nlines"), False),
        (hang_up, False),
    ],
)
def test_without_a_token_nothing_was_sent(vendor, answer, bad_credentials):
    vendor.token_answers.append(answer)
    (reply,) = vendor.gateway("link").charge([a_charge()])
    assert (reply.outcome, reply.bad_credentials, vendor.requests) == (Outcome.NOT_TAKEN, bad_credentials, [])


def test_basic_authentication_asks_for_no_token(vendor):
    vendor.gateway("link", auth="basic").send_notice(a_notice())
    login = base64.b64encode(f"shop:{PASSWORD}".encode()).decode()
    assert (vendor.request.headers["Authorization"], vendor.token_requests) == (f"Basic {login}", [])


def test_four_byte_characters_are_refused():
    with pytest.raises(InvalidInput, match="emoji"):
        make_gateway("link").check_text("Takk 🎉")


@pytest.mark.parametrize(
    ("code", "problem"),
    [(None, "needs a product_category"), ("03002", "categories 2, 3"), ("99999", "no LINK category")],
)
def test_a_charge_needs_one_category(code, problem):
    with pytest.raises(InvalidInput, match=problem):
        make_gateway("link").check_classification(Classification(service_code=code))
