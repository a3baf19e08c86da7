"""Keywords, and messages to them."""

from tests.support.site import NUMBER, merged

GIFT = {
    "word": "gi",
    "amount": 10000,
    "description": "Gave",
    "reply": "Takk for gaven!",
    "product_category": 17,
}


def bind(site, **fields):
    return site.shop.post("/v1/keywords", **merged(GIFT, fields))


def arrives(site, text, msisdn=NUMBER, address="inbound"):
    """Stored, and not read."""
    site.clock.advance(seconds=1)
    body = {"transactionId": site.runtime.new_id(), "sender": msisdn, "recipient": "2002", "content": text}
    assert site.call_back("strex", address, json=body).status_code == 200
