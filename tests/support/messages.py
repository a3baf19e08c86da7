"""Sending free messages through a site, and seeing what came of them."""

from tests.support.site import NUMBER

MESSAGE = {"msisdn": NUMBER, "text": "Pakken er på vei"}


def send(site, **fields):
    return site.shop.post("/v1/messages", **MESSAGE | fields)


def reread(site, message):
    return site.shop.get(f"/v1/messages/{message['id']}")


def texts_on_phone(site, msisdn=NUMBER):
    return [sms.text for sms in site.world.subscribers.phones[msisdn]]


def event_types(site, message):
    return [event["type"] for event in reversed(site.shop.all("/v1/events", object_id=message["id"]))]
