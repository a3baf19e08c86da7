"""What a merchant and its customers can do: through the public API, and on their phones."""

import itertools
from urllib.parse import unquote, urlsplit

from sandbox.steam.simulator import ACTIVATION, MO_BILLED_NUMBER
from sandbox.target365.passwords import CODE
from tests.simulation.catalogue import SHORT_NUMBERS, TEXT

ORDER_WORD, SINGLE_PAGE = "GAVE", "single"
_PRODUCT = {"description": "Gave", "product_category": 17}


class Market:
    def __init__(self, scene):
        self._scene, self._shop, self._chance = scene, scene.shop, scene.chance
        self._serials = itertools.count(1)
        for gateway in SHORT_NUMBERS:
            keyword = _PRODUCT | {"gateway": gateway, "amount": 500, "reply": TEXT}
            self._shop.post("/v1/keywords", word=ORDER_WORD, **keyword)
        page = _PRODUCT | {"amount": 2900, "return_url": "http://127.0.0.1/thanks"}
        self._shop.send("PUT", f"/v1/one-click-configs/{SINGLE_PAGE}", json=page)

    def new_number(self, gateway):
        if gateway != "steam":
            return f"+47{91_000_000 + next(self._serials)}"
        msisdn = f"+35840{1_000_000 + next(self._serials)}"
        self._scene.sandbox.steam.joined[msisdn] = self._scene.clock.now() - ACTIVATION
        return msisdn

    def charge(self, gateway, msisdn, method, **fields):
        """None if the number has been sent too many codes, or is under a hold."""
        text = {"text": TEXT * self._chance.choice([1, 1, 1, 12])} if method == "premium_sms" else {}
        sale = {"gateway": gateway, "msisdn": msisdn, "amount": self._chance.randrange(100, 5000, 10)}
        return self.create("/v1/payments", (429,), method=method, **_PRODUCT, **sale, **text, **fields)

    def open_page(self, config, amount=None):
        """A basket's own amount needs a page of its own, and so a gateway that can be reached."""
        refusals = (503,) if amount else ()
        return self.create("/v1/payments", refusals, method="one_click", config=config, amount=amount)

    def confirm(self, payment_id, code=CODE):
        if payment_id not in self._scene.lost:
            self._shop.post(f"/v1/payments/{payment_id}/confirm", refusals=(409, 502, 503), code=code)

    def pay_on_page(self, payment, msisdn):
        page = unquote(urlsplit(payment["redirect_url"]).path.rpartition("/")[2])
        self._scene.sandbox.target365.one_click.pay(page, payment["id"], msisdn)

    def text(self, gateway, msisdn, words, delay=0):
        self._scene.sandbox.text(msisdn, SHORT_NUMBERS[gateway], words, delay)

    def pay_by_sending(self, msisdn):
        self._scene.sandbox.text(msisdn, MO_BILLED_NUMBER, "HEI")

    def reverse(self, payment):
        if payment["id"] not in self._scene.lost:
            self._shop.post(f"/v1/payments/{payment['id']}/reversal", refusals=(409,))

    def create(self, path, refusals, **body):
        """The key is also in the metadata, so that the auditor can see what each key led to."""
        key = f"order-{next(self._serials)}"
        body = {name: value for name, value in body.items() if value is not None} | {"metadata": {"key": key}}
        if_held = (409,) if self._scene.diary.is_holding() and 409 not in refusals else ()
        made = self._shop.post(path, key, (*refusals, *if_held), **body)
        if not made and self._shop.refusal == "on_hold":
            assert self._scene.diary.is_holding(), f"{key} was refused, and nobody holds anything"
            self._scene.diary.counts["under holds"]["orders refused"] += 1

        def repeat():
            if made["id"] not in self._scene.lost:
                self._shop.post(path, key, **body)

        if made and self._chance.random() < 0.03:
            self._scene.later(self._chance.choice([0, 100, 10_000]), repeat)
        return made
