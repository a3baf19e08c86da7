"""Who does what, by chance."""

from datetime import timedelta
from functools import partial

from sandbox.subscribers import Fate
from tests.simulation.market import JOIN_WORD, ORDER_WORD, RECURRING_PAGE, SHORT_NUMBERS, SINGLE_PAGE
from tests.support.site import DAY

_SOON = (1, 1, 1, 10, 10, 60, 180, 900)
_SOONER_OR_LATER = (1, 10, 60, 180, DAY, 7 * DAY, 8 * DAY, 14 * DAY, 15 * DAY, 30 * DAY)
_LONGEST_ON_PAGE = timedelta(hours=71)  # a page that is paid after 72 hours is found only by a statement
_PASSING = [Fate.NO_FUNDS, Fate.NO_FUNDS, Fate.OVER_LIMIT, Fate.CONTRADICTORY, Fate.BILLED_WITHOUT_WORD]
_TROUBLES = [fate for fate in Fate if fate is not Fate.BILLED] + _PASSING


class Crowd:
    def __init__(self, scene, market):
        self.troubled = set()
        """The numbers that have ever had another fate than being billed."""
        self._scene, self._market, self._chance = scene, market, scene.chance
        self._regulars = {gateway: [] for gateway in SHORT_NUMBERS}
        self._fates = scene.deck(_TROUBLES)
        charges = [
            *(partial(self._buy, gateway, "premium_sms") for gateway in SHORT_NUMBERS),
            *(partial(self._buy, gateway, "direct") for gateway in ("strex", "link")),
        ]
        self._deeds = scene.deck(
            [
                *charges * 3,
                self._buy_with_ok,
                self._buy_with_code,
                self._pay_by_sending,
                *(partial(self._use_page, config) for config in (SINGLE_PAGE, RECURRING_PAGE)),
                *(
                    partial(self._text, way, word)
                    for way in SHORT_NUMBERS
                    for word in (ORDER_WORD, JOIN_WORD)
                ),
                *(partial(self._subscribe, gateway, "existing") for gateway in SHORT_NUMBERS),
                *(partial(self._subscribe, "strex", consent) for consent in ("otp", "sms")),
            ]
        )

    def act(self):
        next(self._deeds)()

    def trouble(self, msisdn, after_seconds=0):
        """Gives the number another fate for a while."""
        fates = self._scene.world.subscribers.fates
        self.troubled.add(msisdn)
        if after_seconds:
            self._scene.later(after_seconds, partial(self.trouble, msisdn))
        else:
            fates[msisdn] = next(self._fates)
            self._scene.later(
                self._chance.choice([1, 2, 5, 10, 40, 100]) * DAY, lambda: fates.pop(msisdn, None)
            )

    def stop(self, gateway, msisdn):
        self._market.text(gateway, msisdn, self._chance.choice(["STOPP", "stop", " Stopp "]))

    def _someone(self, gateway):
        regulars = self._regulars[gateway]
        if regulars and self._chance.random() < 0.25:
            return self._chance.choice(regulars[-20:])
        regulars.append(msisdn := self._market.new_number(gateway))
        if self._chance.random() < 0.25:
            self.trouble(msisdn)
        return msisdn

    def _maybe(self, probability, delays, act, *arguments):
        if self._chance.random() < probability:
            self._scene.later(self._chance.choice(delays), partial(act, *arguments))

    def _buy(self, gateway, method, msisdn=None, **fields):
        if payment := self._market.charge(gateway, msisdn or self._someone(gateway), method, **fields):
            self._maybe(0.1, _SOONER_OR_LATER, self._market.reverse, payment)
            self._maybe(0.02, _SOONER_OR_LATER, self._market.reverse, payment)
        return payment

    def _buy_with_ok(self):
        msisdn = self._someone("strex")
        self._buy("strex", self._chance.choice(["direct", "premium_sms"]), msisdn, sms_confirmation=True)
        self._answer(msisdn)

    def _answer(self, msisdn):
        self._maybe(0.9, _SOON, self._market.text, "strex", msisdn, self._chance.choice(["OK"] * 5 + ["NEI"]))

    def _buy_with_code(self):
        if payment := self._buy("strex", "otp"):
            self._type_code(payment["id"])

    def _type_code(self, payment_id):
        self._maybe(0.9, _SOON, self._market.confirm, payment_id)
        self._maybe(0.2, _SOON, self._market.confirm, payment_id, self._chance.choice(["1234", "0000"]))

    def _pay_by_sending(self):
        self._market.pay_by_sending(self._someone("steam"))

    def _use_page(self, config):
        payment, msisdn = self._market.open_page(config), self._someone("strex")
        leaves_at = self._scene.clock.now() + _LONGEST_ON_PAGE

        def pay():
            if self._scene.clock.now() < leaves_at:
                self._market.pay_on_page(payment, msisdn)
                if config == RECURRING_PAGE:
                    self._stay_a_while("strex", msisdn)
                    self._maybe(0.2, _SOON, self._sign_up_again, msisdn)

        self._maybe(0.85, (*_SOON, DAY / 2), pay)

    def _sign_up_again(self, msisdn):
        self._market.pay_on_page(self._market.open_page(RECURRING_PAGE), msisdn)

    def _text(self, gateway, word):
        msisdn = self._someone(gateway)
        self._market.text(gateway, msisdn, word)
        self._maybe(0.1, _SOON, self._market.text, gateway, msisdn, word)
        if word == JOIN_WORD:
            self._stay_a_while(gateway, msisdn)
            self._maybe(0.2, _SOONER_OR_LATER, self._market.text, gateway, msisdn, f"STOPP {word}")

    def _subscribe(self, gateway, consent):
        msisdn, interval = self._someone(gateway), self._chance.choice(["weekly", "weekly", "monthly"])
        subscription = self._market.subscribe(
            gateway, msisdn, interval, consent, self._chance.randrange(-2, 3)
        )
        if subscription is None:
            return
        if consent == "otp":
            self._type_code(subscription["first_payment_id"])
        elif consent == "sms":
            self._answer(msisdn)
        self._stay_a_while(gateway, msisdn)
        self._maybe(0.3, _SOONER_OR_LATER, self._take_a_break, subscription)
        self._maybe(0.3, _SOONER_OR_LATER, self._market.cancel, subscription, self._chance.random() < 0.5)

    def _take_a_break(self, subscription):
        self._market.pause(subscription)
        self._maybe(0.9, _SOONER_OR_LATER, self._market.resume, subscription)

    def _stay_a_while(self, gateway, msisdn):
        self._maybe(0.6, _SOONER_OR_LATER, self.stop, gateway, msisdn)
        if self._chance.random() < 0.4:
            self.trouble(msisdn, self._chance.choice([1, 5, 12]) * DAY)
