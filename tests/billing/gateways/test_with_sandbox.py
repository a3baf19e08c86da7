"""Adapters and simulators are each written from the manuals. Here they must understand each other."""

import pytest

from billing.errors import GatewayUnavailable
from billing.gateways.wire import Outcome
from sandbox.switches import Switch
from service.demo.wiring import STEAM_OPTIONS
from tests.support.site import NUMBER

pytestmark = pytest.mark.only_on("sqlite")
BUTTON = {
    "button_text": "Se",
    "button_url": "https://shop.example",
    "image_url": "https://shop.example/a.png",
}
NOTICES = {
    "strex": {"text": "Blåbær č " * 20},
    "link": {"text": "Blåbær č " * 20, "options": {"flash": True, "obfuscation": "text", "priority": "low"}},
    "steam": {"text": "Hyvää päivää € č " * 9, "msisdn": "+358401234567"},
    "nth": {"text": "Blåbær € " * 20, "options": BUTTON, "msisdn": "+4798079007"},
    "nrs": {"text": "Blåbær č " * 20},
}


def test_every_vendor_delivers_a_long_notice_and_charges_nothing(start):
    site = start({"gateways": {"steam": STEAM_OPTIONS}})
    common = {"msisdn": NUMBER, "sender": "Shop", "validity_minutes": 30}
    sent = [site.shop.post("/v1/messages", gateway=name, **common | NOTICES[name]) for name in NOTICES]
    site.pass_time(2, 10, 60)
    statuses = {
        message["gateway"]: site.shop.get(f"/v1/messages/{message['id']}")["status"] for message in sent
    }
    assert statuses == dict.fromkeys(NOTICES, "delivered")
    for message in sent:
        assert message["text"] in [sms.text for sms in site.world.subscribers.phones[message["msisdn"]]]
    assert site.world.books == []


def test_every_vendor_tells_good_credentials_from_bad(site):
    gateways = site.runtime.gateways
    assert [gateways[name].check_credentials() for name in ("strex", "steam", "nth", "nrs")] == [True] * 4
    site.sandbox.target365.access.api_key = "changed"
    for name in ("link", "steam", "nth", "nrs"):
        getattr(site.sandbox, name).password = "changed"
    for name in NOTICES:
        with pytest.raises(GatewayUnavailable) as failure:
            gateways[name].check_credentials()
        assert failure.value.reply.bad_credentials
    assert not site.world.subscribers.phones


def test_a_keyword_registered_again_stays_one_keyword(site):
    strex = site.runtime.gateways["strex"]
    replies = [
        strex.register_keyword("GI", *consent) for consent in [(None, None), *[("Fast giver", 18)] * 2]
    ]
    assert {reply.outcome for reply in replies} == {Outcome.ACCEPTED}
    (keyword_id,) = {reply.gateway_ref for reply in replies}
    assert [strex.remove_keyword(keyword_id).code for _ in range(2)] == ["HTTP 204", "HTTP 404"]


def test_nrs_delivers_through_its_newer_address_too(start):
    site = start({"gateways": {"nrs": {"api_path": "/api/rest/sms"}}})
    message = site.shop.post(
        "/v1/messages", gateway="nrs", msisdn=NUMBER, validity_minutes=30, **NOTICES["nrs"]
    )
    site.pass_time(2)
    assert site.shop.get(f"/v1/messages/{message['id']}")["status"] == "delivered"
    assert site.texts_to() == [message["text"]]


@pytest.mark.parametrize(("always", "status"), [(False, "failed"), (True, "billed")])
def test_links_security_level_can_be_sent_with_every_silent_charge(start, always, status):
    site = start({"gateways": {"link": {"always_send_security_level": always}}})
    site.world.switches.on.add(Switch.SECURITY_LEVEL_IS_ALWAYS_NEEDED)
    site.billed(gateway="link")
    second = site.pay(gateway="link")
    site.pass_time(2)
    assert site.reread(second)["status"] == status
