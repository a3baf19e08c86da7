"""What a merchant and its customers can do: through the public API, and on their phones."""

import itertools
from datetime import timedelta

from sandbox.steam.simulator import ACTIVATION, MO_BILLED_NUMBER
from sandbox.target365.passwords import CODE

SHORT_NUMBERS = {"strex": "2002", "link": "2333", "steam": "16233"}
ORDER_WORD, JOIN_WORD = "GAVE", "KLUBB"
SINGLE_PAGE, RECURRING_PAGE = "single", "recurring"
_PRODUCT = {"description": "Gave", "product_category": 17}
_TEXT = "Takk for gaven!"


class Market:
    def __init__(self, scene):
        self.cancellations = {}
        """When the service confirmed each subscription's cancellation to the merchant."""
        self._scene, self._shop, self._chance = scene, scene.shop, scene.chance
        self._serials = itertools.count(1)
        for gateway in SHORT_NUMBERS:
            keyword = _PRODUCT | {"gateway": gateway, "amount": 500, "reply": _TEXT}
            self._shop.post("/v1/keywords", word=ORDER_WORD, **keyword)
            self._shop.post("/v1/keywords", word=JOIN_WORD, interval="weekly", text=_TEXT, **keyword)
        page = _PRODUCT | {"amount": 2900, "return_url": "http://127.0.0.1/thanks"}
        recurring = page | {"recurring": True, "interval": "weekly", "recurring_amount": 3900}
        for name, config in {SINGLE_PAGE: page, RECURRING_PAGE: recurring}.items():
            self._shop.send("PUT", f"/v1/one-click-configs/{name}", json=config)

    def new_number(self, gateway):
        if gateway != "steam":
            return f"+47{91_000_000 + next(self._serials)}"
        msisdn = f"+35840{1_000_000 + next(self._serials)}"
        self._scene.sandbox.steam.joined[msisdn] = self._scene.clock.now() - ACTIVATION
        return msisdn

    def charge(self, gateway, msisdn, method, **fields):
        """None if the number has been sent too many codes."""
        text = {"text": _TEXT * self._chance.choice([1, 1, 1, 12])} if method == "premium_sms" else {}
        return self._create("/v1/payments", method=method, **self._sale(gateway, msisdn), **text, **fields)

    def open_page(self, config):
        return self._create("/v1/payments", method="one_click", config=config)

    def subscribe(self, gateway, msisdn, interval, consent="existing", in_days=0):
        terms = self._sale(gateway, msisdn) | {"interval": interval, "consent": consent}
        if gateway == "steam" or self._chance.random() < 0.3:
            terms["text"] = _TEXT
        if consent == "existing":
            terms["next_charge_on"] = str(self._scene.site.runtime.local_day() + timedelta(days=in_days))
        return self._create("/v1/subscriptions", **terms)

    def confirm(self, payment_id, code=CODE):
        self._shop.post(f"/v1/payments/{payment_id}/confirm", refusals=(409, 502, 503), code=code)

    def pay_on_page(self, payment, msisdn):
        self._scene.sandbox.target365.one_click.pay(payment["config"], payment["id"], msisdn)

    def text(self, gateway, msisdn, words):
        self._scene.sandbox.text(msisdn, SHORT_NUMBERS[gateway], words)

    def pay_by_sending(self, msisdn):
        self._scene.sandbox.text(msisdn, MO_BILLED_NUMBER, "HEI")

    def reverse(self, payment):
        self._shop.post(f"/v1/payments/{payment['id']}/reversal", refusals=(409,))

    def pause(self, subscription):
        self._shop.post(f"/v1/subscriptions/{subscription['id']}/pause", refusals=(409,))

    def resume(self, subscription):
        self._shop.post(f"/v1/subscriptions/{subscription['id']}/resume", refusals=(409,))

    def cancel(self, subscription, at_period_end=False):
        self._shop.post(f"/v1/subscriptions/{subscription['id']}/cancel", at_period_end=at_period_end)
        self.cancellations.setdefault(subscription["id"], self._scene.clock.now())

    def _sale(self, gateway, msisdn):
        return _PRODUCT | {"gateway": gateway, "msisdn": msisdn, "amount": self._chance.randrange(100, 5000)}

    def _create(self, path, **body):
        """The key is also the reference, so that the auditor can see what each key led to."""
        key = f"order-{next(self._serials)}"

        def send():
            return self._shop.post(path, key, refusals=(429,), reference=key, **body)

        if self._chance.random() < 0.03:
            self._scene.later(self._chance.choice([0, 100, 10_000]), send)
        return send()
