"""A keyword whose senders choose the amount, and which is changed and closed while their messages wait."""

from tests.simulation.catalogue import APPEAL_WORD, SHORT_NUMBERS, TEXT
from tests.support.site import DAY, HOUR

_KRONER = (5, 10, 20, 30, 40)
_FORMS = ("{word} {sum}", "{word} {sum},-", "{word} {sum} hilsen Kari")
_LATE_BY = (0, 0, 0, 30, 600, 5 * HOUR, DAY)


class Appeal:
    def __init__(self, scene, market):
        self._scene, self._market, self._chance = scene, market, scene.chance
        self._terms, self._paths = {}, {}
        for gateway in SHORT_NUMBERS:
            terms = {"amount": 500, "amounts": [500, 1000, 2000]}
            product = {"description": "Appell", "product_category": 17, "reply": TEXT}
            made = scene.shop.post("/v1/keywords", word=APPEAL_WORD, gateway=gateway, **product, **terms)
            self._terms[gateway], self._paths[gateway] = (
                terms | {"enabled": True},
                f"/v1/keywords/{made['id']}",
            )

    def give_by_chance(self, gateway, msisdn):
        kroner = self._chance.choice([None, *_KRONER])
        self.give(gateway, msisdn, kroner, self._chance.choice(_LATE_BY))

    def give(self, gateway, msisdn, kroner=None, delay=0):
        diary, terms = self._scene.diary, self._terms[gateway]
        words = self._chance.choice(_FORMS).format(word=APPEAL_WORD, sum=kroner) if kroner else APPEAL_WORD
        diary.turn_of(msisdn)
        self._market.text(gateway, msisdn, words, delay)
        amount = 100 * kroner if kroner else terms["amount"]
        kind = "closed" if not terms["enabled"] else "a choice" if amount in terms["amounts"] else "no choice"
        diary.counts["gifts"][kind] += 1
        if kind == "a choice":
            diary.gifts[msisdn, gateway, amount] += 1

    def change_by_chance(self):
        amounts = [100 * kroner for kroner in self._chance.sample(_KRONER, 3)]
        terms = {"amount": amounts[0], "amounts": sorted(amounts), "enabled": self._chance.random() < 0.8}
        self.change(self._chance.choice(list(SHORT_NUMBERS)), **terms)

    def change(self, gateway, **terms):
        """In a second of its own, since a gateway's times are in whole seconds."""
        self._scene.clock.advance(seconds=1)
        self._scene.shop.send("PATCH", self._paths[gateway], json=terms)
        self._scene.clock.advance(seconds=1)
        self._terms[gateway] |= terms
        self._scene.diary.counts["keyword changes"][
            "open" if self._terms[gateway]["enabled"] else "closed"
        ] += 1
