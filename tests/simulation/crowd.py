"""Who buys what, by chance."""

from contextlib import nullcontext
from datetime import timedelta
from functools import partial

from sandbox.subscribers import Fate
from tests.simulation.catalogue import SHORT_NUMBERS
from tests.simulation.market import ORDER_WORD, SINGLE_PAGE
from tests.support.site import DAY

SOON = (1, 1, 1, 10, 10, 60, 180, 900)
SOONER_OR_LATER = (1, 10, 60, 180, DAY, 7 * DAY, 8 * DAY, 14 * DAY, 15 * DAY, 30 * DAY)
_LONGEST_ON_PAGE = timedelta(hours=71)  # a page that is paid after 72 hours is found only by a statement
_PASSING = [Fate.NO_FUNDS, Fate.NO_FUNDS, Fate.OVER_LIMIT, Fate.CONTRADICTORY, Fate.BILLED_WITHOUT_WORD]
_TROUBLES = [fate for fate in Fate if fate is not Fate.BILLED] + _PASSING


class Crowd:
    def __init__(self, scene, market, checkouts, appeal):
        self._scene, self._market, self._chance = scene, market, scene.chance
        self.checkouts, self._appeal = checkouts, appeal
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
                self._use_page,
                *(partial(self._text, gateway) for gateway in SHORT_NUMBERS),
                self._give,
            ]
        )

    def act(self):
        next(self._deeds)()

    def trouble(self, msisdn, after_seconds=0):
        """Gives the number another fate for a while."""
        fates = self._scene.world.subscribers.fates
        self._scene.diary.troubled.add(msisdn)
        if after_seconds:
            self._scene.later(after_seconds, partial(self.trouble, msisdn))
        else:
            fates[msisdn] = next(self._fates)
            self._scene.later(
                self._chance.choice([1, 2, 5, 10, 40, 100]) * DAY, lambda: fates.pop(msisdn, None)
            )

    def someone(self, gateway):
        regulars = self._regulars[gateway]
        if regulars and self._chance.random() < 0.25:
            return self._chance.choice(regulars[-20:])
        regulars.append(msisdn := self._market.new_number(gateway))
        if self._chance.random() < 0.25:
            self.trouble(msisdn)
        return msisdn

    def maybe(self, probability, delays, act, *arguments):
        if self._chance.random() < probability:
            self._scene.later(self._chance.choice(delays), partial(act, *arguments))

    def _buy(self, gateway, method, msisdn=None, **fields):
        msisdn, is_raced = msisdn or self.someone(gateway), self._chance.random() < 0.04
        with (
            self.checkouts.canceling_meanwhile(msisdn, self._chance.randrange(2))
            if is_raced
            else nullcontext()
        ):
            payment = self._market.charge(gateway, msisdn, method, **fields)
        if payment:
            waits = method == "otp" or fields.get("sms_confirmation")
            self.checkouts.maybe_cancel(0.3 if waits else 0.1, payment["id"])
            self.maybe(0.1, SOONER_OR_LATER, self._market.reverse, payment)
            self.maybe(0.02, SOONER_OR_LATER, self._market.reverse, payment)
        return payment

    def _buy_with_ok(self):
        msisdn = self.someone("strex")
        self._buy("strex", self._chance.choice(["direct", "premium_sms"]), msisdn, sms_confirmation=True)
        self.answer(msisdn)

    def answer(self, msisdn):
        self.maybe(0.9, SOON, self._market.text, "strex", msisdn, self._chance.choice(["OK"] * 5 + ["NEI"]))

    def _buy_with_code(self):
        if payment := self._buy("strex", "otp"):
            self.type_code(payment["id"])

    def type_code(self, payment_id):
        self.maybe(0.9, SOON, self._market.confirm, payment_id)
        self.maybe(0.2, SOON, self._market.confirm, payment_id, self._chance.choice(["1234", "0000"]))

    def _pay_by_sending(self):
        self._market.pay_by_sending(self.someone("steam"))

    def _use_page(self):
        basket = self._chance.choice([None, self._chance.randrange(100, 5000, 10)])
        self.visit_page(SINGLE_PAGE, partial(self._market.pay_on_page, msisdn=self.someone("strex")), basket)

    def visit_page(self, config, pay, amount=None):
        """The customer does not know of a cancel, and may pay all the same."""
        payment = self._market.open_page(config, amount)
        leaves_at = self._scene.clock.now() + _LONGEST_ON_PAGE
        if payment:
            self.checkouts.maybe_cancel(0.25, payment["id"])
            self.maybe(0.85, (*SOON, DAY / 2), lambda: self._scene.clock.now() < leaves_at and pay(payment))

    def _give(self):
        gateway = self._chance.choice(list(SHORT_NUMBERS))
        self._appeal.give_by_chance(gateway, self.someone(gateway))

    def _text(self, gateway):
        msisdn = self.someone(gateway)
        self._market.text(gateway, msisdn, ORDER_WORD)
        self.maybe(0.1, SOON, self._market.text, gateway, msisdn, ORDER_WORD)
