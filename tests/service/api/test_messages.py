import pytest

from tests.support.messages import MESSAGE, event_types, reread, send, texts_on_phone
from tests.support.site import DAY, HOUR, NUMBER, at_once

TOMORROW = "2027-01-12T10:00:00+01:00"

sqlite_only = pytest.mark.only_on("sqlite")


def change(site, message, **fields):
    return site.shop.request("PATCH", f"/v1/messages/{message['id']}", json=fields)


def cancel(site, message):
    return site.shop.request("POST", f"/v1/messages/{message['id']}/cancel")


def test_one_key_sends_one_message_also_in_a_race(site):
    shop = site.shop
    answers = at_once(4, lambda _: shop.call("POST", "/v1/messages", key="k", json=MESSAGE))
    other = shop.request("POST", "/v1/messages", key="k", json=MESSAGE | {"text": "Noe annet"})
    site.pass_time(2)

    assert len({answer["id"] for answer in answers}) == 1
    assert (other.status_code, texts_on_phone(site)) == (409, [MESSAGE["text"]])


@sqlite_only
def test_the_notice_gateway_comes_before_the_default_one(start):
    site = start({"merchants": {"acme": {"notice_gateway": "link"}}})
    assert [send(site)["gateway"], send(site, gateway="strex")["gateway"]] == ["link", "strex"]


@sqlite_only
def test_sender_and_options_are_passed_on(site):
    fields = {"sender": "Acme", "validity_minutes": 30, "options": {"flash": True}}
    message = send(site, gateway="link", msisdn="980 79 008", **fields)
    site.pass_time(2)

    assert message | fields | {"msisdn": NUMBER} == message
    assert [sms.sender for sms in site.world.subscribers.phones[NUMBER]] == ["Acme"]


@sqlite_only
def test_bad_input_is_refused_by_name_and_nothing_is_stored(site):
    for field, fields in [
        ("amount", {"amount": 100}),
        ("options.tariff", {"gateway": "link", "options": {"tariff": 100}}),
        ("options.flash", {"gateway": "link", "options": {"flash": "yes"}}),
        ("gateway", {"gateway": "rival-strex"}),
        ("msisdn", {"msisdn": "22334455"}),
        ("text", {"text": " "}),
        ("text", {"gateway": "link", "text": "🎁"}),
        ("sender", {"sender": "A name that is far too long"}),
        ("validity_minutes", {"validity_minutes": 0}),
        ("validity_minutes", {"validity_minutes": 10**30}),
        ("send_at", {"send_at": "2027-01-12T10:00:00"}),
        ("send_at", {"send_at": 1_800_000_000}),
        ("send_at", {"send_at": "9999-12-31T23:59:59-12:00"}),
        ("send_at", {"send_at": "2029-01-01T00:00:00Z"}),
    ]:
        response = site.shop.request("POST", "/v1/messages", json=MESSAGE | fields)
        assert (response.status_code, response.json()["errors"][0]["field"]) == (422, field)
    assert site.shop.all("/v1/messages") == []


def test_a_scheduled_message_waits_and_can_be_changed_until_it_is_sent(site):
    message = send(site, send_at=TOMORROW, sender="Acme")
    changed = change(site, message, text="ø" * 161, send_at="2027-01-12T11:00:00+01:00").json()
    assert (changed["segments"], changed["sender"], changed["send_at"]) == (2, "Acme", "2027-01-12T10:00:00Z")
    site.pass_time(DAY + HOUR - 1)
    assert texts_on_phone(site) == []
    site.pass_time(1, 2)

    assert texts_on_phone(site) == ["ø" * 161]
    for refusal in (change(site, message, text="For sent"), cancel(site, message)):
        assert (refusal.status_code, refusal.json()["code"]) == (409, "message_not_queued")


@sqlite_only
def test_a_time_that_is_past_or_cleared_means_now(site):
    assert send(site, send_at="2020-01-01T00:00:00Z")["sent_at"] == "2027-01-11T09:00:00Z"
    change(site, send(site, send_at=TOMORROW), send_at=None)
    site.pass_time(0, 2)
    assert len(texts_on_phone(site)) == 2


@sqlite_only
def test_a_bad_change_leaves_the_message_as_it_was(site):
    message = send(site, gateway="link", send_at=TOMORROW)
    for fields in ({"text": None}, {"text": "🎁", "send_at": None}, {"msisdn": "+4798079009"}):
        assert change(site, message, **fields).status_code == 422
    assert reread(site, message) == message


def test_a_canceled_message_is_never_sent(site):
    message = send(site, send_at=TOMORROW)
    assert [cancel(site, message).json()["status"] for _ in range(2)] == ["canceled", "canceled"]
    assert change(site, message, send_at=None).status_code == 409
    site.pass_time(DAY, 4 * DAY)
    assert (reread(site, message)["status"], texts_on_phone(site), event_types(site, message)) == (
        "canceled",
        [],
        [],
    )


@sqlite_only
def test_a_merchant_sees_and_changes_only_its_own_messages(site):
    message = send(site, send_at=TOMORROW)
    send(site, msisdn="+4798079009")
    path = f"/v1/messages/{message['id']}"

    assert site.shop.all("/v1/messages", msisdn="98079008") == [message]
    assert (site.rival.all("/v1/messages"), len(site.finance.all("/v1/messages"))) == ([], 2)
    for method, suffix in (("GET", ""), ("PATCH", ""), ("POST", "/cancel")):
        assert site.rival.request(method, path + suffix).status_code == 404
    assert site.finance.request("POST", "/v1/messages", json=MESSAGE).status_code == 403
