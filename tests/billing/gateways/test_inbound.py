"""Subscribers' messages: in every format, at either address, and with what the gateway says of them."""

import json
from datetime import timedelta

import pytest
import requests
from werkzeug import Request, Response

from billing.errors import InvalidInput
from billing.gateways.wire import RawCallback
from sandbox.server import serving
from sandbox.vendors import Sandbox
from tests.billing.gateways.dialects import DIALECTS, link_report, target365_report
from tests.billing.gateways.scripted import NOW, NUMBER, a_charge, a_notice, fetched, make_gateway, posted

LINK, STREX = make_gateway("link", short_number="2333"), make_gateway("target365")


@pytest.fixture
def forwarded():
    """A sandbox whose clock can be moved, and the callbacks that it has made."""
    heard, moment = [], [NOW]

    @Request.application
    def hear(request):
        heard.append(RawCallback(request.method, "", request.query_string, request.get_data()))
        return Response()

    def after(seconds):
        moment[0] += timedelta(seconds=seconds)
        sandbox.tick()
        return heard

    sandbox = Sandbox(now=lambda: moment[0])
    with serving(hear) as url:
        sandbox.link.gate.inbound_url = sandbox.steam.inbound_url = url
        sandbox.target365.keywords.forward_url = url
        yield sandbox, after


@pytest.mark.parametrize("gate_format", ["json", "xml", "get", "form"])
def test_a_stop_is_read_in_each_of_links_formats(forwarded, gate_format):
    sandbox, after = forwarded
    sandbox.link.gate.format = gate_format
    sandbox.text(NUMBER, "2333", "STOPP blåbær")
    (callback,) = after(0)
    message = LINK.read_inbound(callback)
    assert (message.msisdn, message.text, message.sent_at) == (NUMBER, "STOPP blåbær", NOW)
    assert message.reply_ref
    assert LINK.is_inbound(callback, addressed_as_inbound=False)


@pytest.mark.parametrize(
    "callback",
    [
        fetched("messageId=a+b&destination=2333&source=+4791234567&userData=STOPP+%E5&keyword=GI"),
        fetched(
            "messageId=a%2Bb&destination=2333&source=4791234567&content.userData=STOPP+å&route.keyword=GI"
        ),
        posted(
            "<m><messageId>a+b</messageId><destination>NO-2333</destination><source>+4791234567</source>"
            "<userData>STOPP å</userData><route><keyword>GI</keyword></route></m>".encode()
        ),
    ],
)
def test_links_nested_fields_are_found_where_a_flat_format_puts_them(callback):
    message = LINK.read_inbound(callback)
    assert (message.gateway_ref, message.msisdn) == ("a+b", NUMBER)
    assert (message.text, message.keyword, message.reply_from) == ("STOPP å", "GI", None)


@pytest.mark.parametrize("addressed_as_inbound", [True, False])
@pytest.mark.parametrize("kind", DIALECTS)
def test_the_address_does_not_decide_what_a_callback_is(kind, addressed_as_inbound):
    gateway, dialect = make_gateway(kind), DIALECTS[kind]
    assert not gateway.is_inbound(dialect.delivered, addressed_as_inbound)
    assert dialect.inbound is None or gateway.is_inbound(dialect.inbound, addressed_as_inbound)
    assert gateway.is_inbound(posted(b"<"), addressed_as_inbound) is addressed_as_inbound


def test_a_report_on_a_message_from_a_phone_number_is_no_inbound_message():
    assert not STREX.is_inbound(target365_report(sender=NUMBER, recipient=NUMBER), True)
    assert not LINK.is_inbound(link_report(1001, messageId="m", source=NUMBER, destination=NUMBER), True)


def test_link_answers_from_the_number_that_was_written_to(forwarded, vendor):
    sandbox, after = forwarded
    sandbox.text(NUMBER, "2334", "GI")
    message = LINK.read_inbound(after(0)[0])
    vendor.gateway("link").charge([a_charge(text="Takk", reply_from=message.reply_from)])
    assert vendor.request.json["source"] == "2334"


def test_link_refuses_a_long_sender_name_wherever_it_comes_from():
    with pytest.raises(InvalidInput, match="11"):
        LINK.check_notice(a_notice(sender="Tolvbokstave"))
    with pytest.raises(InvalidInput, match="11"):
        make_gateway("link", short_number="Tolvbokstave").check_notice(a_notice())


@pytest.mark.parametrize(
    ("kind", "short_number"), [("target365", "2002"), ("link", "2333"), ("steam", "16233")]
)
def test_a_late_message_says_when_it_was_sent(forwarded, kind, short_number):
    sandbox, after = forwarded
    sandbox.text(NUMBER, short_number, "STOPP", delay_seconds=3600)
    assert after(3599) == []
    assert make_gateway(kind).read_inbound(after(1)[0]).sent_at == NOW


def test_a_subscriber_can_refuse_consent_on_the_sandboxs_phone(forwarded, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    sandbox, after = forwarded
    with serving(sandbox.app) as url:
        form = {"to": "2002", "text": "GI", "refuses_consent": "on", "delay_seconds": "5"}
        requests.post(f"{url}/phone", params={"msisdn": NUMBER}, data=form).raise_for_status()
    assert after(4) == []
    assert STREX.read_inbound(after(1)[0]).consent_refused


@pytest.mark.parametrize(
    ("said", "refused"), [(True, False), (None, False), ("False", True), (0, True), ("", True)]
)
def test_only_a_clear_yes_is_consent_and_an_odd_flag_loses_no_message(said, refused):
    fields = {"isStopMessage": "", "properties": {"preAuthorization": said}}
    message = STREX.read_inbound(posted(json.loads(DIALECTS["target365"].inbound.body) | fields))
    assert message.consent_refused is refused


def test_steams_wait_after_joining_can_be_made_longer_but_not_shorter():
    assert make_gateway("steam").capabilities.join_delay == timedelta(seconds=90)
    assert make_gateway("steam", join_delay_seconds=300).capabilities.join_delay == timedelta(minutes=5)
    with pytest.raises(ValueError, match="90"):
        make_gateway("steam", join_delay_seconds=89)
