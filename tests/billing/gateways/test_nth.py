import base64
from datetime import UTC, datetime

import pytest

from billing.errors import InvalidInput
from billing.facts import Delivery
from billing.gateways.wire import Outcome
from tests.billing.gateways.dialects import DIALECTS, nth_reply, nth_report
from tests.billing.gateways.scripted import CALLBACKS, ID, PASSWORD, Respond, a_notice, make_gateway

BUTTON = {"button_text": "Kvittering", "button_url": "https://shop.example/r/1"}
VIBER = {"text": "Takk for gaven", "expiryText": "Takk for gaven", "ttl": 3600, "label": "transaction"}


def sent(vendor, notice, **keys):
    vendor.will(DIALECTS["nth"].accepts)
    gateway = vendor.gateway("nth", **keys)
    gateway.check_notice(notice)
    assert gateway.send_notice(notice).gateway_ref == "n-1"
    return vendor.request.json


def test_viber_with_an_image_a_button_and_sms_fallback(vendor):
    options = BUTTON | {"image_url": "https://shop.example/a.png", "label": "promotion"}
    assert sent(vendor, a_notice(options=options, validity_minutes=2)) == {
        "channels": ["VIBER", "SMS"],
        "destinations": [{"phoneNumber": "4791234567"}],
        "transactionId": ID,
        "dlr": True,
        "dlrUrl": f"{CALLBACKS}/dlr?fallback=1",
        "viber": VIBER
        | {
            "ttl": 120,
            "label": "promotion",
            "buttonCaption": "Kvittering",
            "buttonAction": "https://shop.example/r/1",
            "image": "https://shop.example/a.png",
        },
        "sms": {"sender": "Shop", "text": "Takk for gaven"},
    }
    login = base64.b64encode(f"shop:{PASSWORD}".encode()).decode()
    assert (vendor.request.line, vendor.request.headers["Authorization"]) == (
        "POST /v1/omni/message",
        f"Basic {login}",
    )


def test_viber_alone_takes_any_letters(vendor):
    body = sent(vendor, a_notice(text="Takk 🎉", options={"channel": "viber"}))
    assert (body["channels"], body["dlrUrl"], "sms" in body) == (["VIBER"], f"{CALLBACKS}/dlr", False)
    assert body["viber"] == VIBER | {"text": "Takk 🎉", "expiryText": "Takk 🎉"}


def test_an_account_may_send_sms_alone(vendor):
    body = sent(vendor, a_notice(sender="+4740000000"), channel="sms")
    assert (body["channels"], body["sms"]["sender"], "viber" in body) == (["SMS"], "4740000000", False)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"text": "Takk 🎉"}, "text: .* GSM alphabet"),
        ({"text": "x" * 1001}, "text: Viber takes at most 1000"),
        ({"options": {"button_text": "Go"}}, "needs both"),
        ({"options": {"image_url": "https://shop.example/a.png"}}, "also a button"),
        ({"options": BUTTON | {"button_text": "x" * 31}}, "options.button_text"),
        ({"options": BUTTON | {"button_url": "shop"}}, "options.button_url"),
        ({"options": BUTTON | {"channel": "sms"}}, "an SMS can have no button"),
    ],
)
def test_what_a_channel_cannot_show_is_refused(changes, problem):
    with pytest.raises(InvalidInput, match=problem):
        make_gateway("nth").check_notice(a_notice(**changes))


@pytest.mark.parametrize(
    ("answer", "outcome", "failure_code"),
    [
        (nth_reply(1, 0), Outcome.ACCEPTED, None),
        (nth_reply(1, 1), Outcome.REFUSED, "unknown_subscriber"),
        (nth_reply(0, 9), Outcome.IN_DOUBT, None),
        (Respond(200, {"resultCode": 0}), Outcome.IN_DOUBT, None),
        (Respond(200, {"resultCode": 10}), Outcome.REFUSED, "invalid_request"),
        (Respond(200, {"resultCode": 11}), Outcome.REFUSED, "configuration_error"),
        (Respond(200, {"resultCode": 20}), Outcome.IN_DOUBT, None),
        (Respond(200, {"resultCode": 99}), Outcome.IN_DOUBT, None),
    ],
)
def test_the_result_inside_a_200_gives_the_outcome(vendor, answer, outcome, failure_code):
    vendor.will(answer)
    reply = vendor.gateway("nth").send_notice(a_notice())
    assert (reply.outcome, reply.failure_code) == (outcome, failure_code)


@pytest.mark.parametrize(
    ("channel", "code", "alone", "with_fallback", "failure_code"),
    [
        ("VIBER", 1, "delivered", "delivered", None),
        ("VIBER", 2, "delivered", "delivered", None),
        ("VIBER", 10, "not_delivered", "pending", "undeliverable"),
        ("VIBER", 11, "not_delivered", "pending", "expired"),
        ("VIBER", 12, "not_delivered", "pending", "quota_exceeded"),
        ("VIBER", 20, "not_delivered", "pending", "operator_error"),
        ("VIBER", 99, "unknown", "pending", None),
        ("SMS", 0, "pending", "pending", None),
        ("SMS", 1, "delivered", "delivered", None),
        ("SMS", 10, "not_delivered", "not_delivered", "undeliverable"),
        ("SMS", 20, "not_delivered", "not_delivered", "operator_error"),
    ],
)
def test_a_failed_viber_message_is_final_only_without_fallback(
    channel, code, alone, with_fallback, failure_code
):
    read = make_gateway("nth").read_report
    said = read(nth_report(channel, code)).observation
    assert (said.delivery, said.failure_code) == (alone, failure_code)
    assert read(nth_report(channel, code, query=b"fallback=1")).observation.delivery == with_fallback


def test_a_report_keeps_its_time_and_explanation():
    report = make_gateway("nth").read_report(nth_report("VIBER", 10, "SRVC_NOT_VIBER_USER"))
    said = report.observation
    assert (report.gateway_ref, said.delivery, said.detail) == (
        "n-1",
        Delivery.NOT_DELIVERED,
        "SRVC_NOT_VIBER_USER",
    )
    assert said.occurred_at == datetime(2027, 1, 11, 9, 0, 2, 289000, UTC)
