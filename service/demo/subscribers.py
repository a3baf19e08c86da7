"""People who subscribe, by each kind of consent, and who give, run out of funds and stop."""

import random
from datetime import timedelta

from sandbox.subscribers import Fate
from sandbox.target365.passwords import CODE
from service.demo.stage import Client, Stage
from service.demo.traffic import norwegian_number
from service.demo.wiring import sandbox_accounts

GIFT_WORD, CLUB_WORD, PAPER_WORD = "GI", "KLUBI", "AVIS"
READER, TRIER = "+4791234567", "+4791234568"
_PLAN = "ukebrev"
_LETTER = {"amount": 2900, "description": "Ukebrevet", "product_category": "MEDIA_CPA_E_NEWSPAPER"}
_READERS_TEXTS = {2: PAPER_WORD, 12: PAPER_WORD, 40: "Vennligst stopp avis", 45: PAPER_WORD}
"""By day: a sign-up, a second one, a stop, and a return within the paid days."""
_PAGE = "nettavis"
_PAPER = {"amount": 9900, "description": "Nettavisen", "product_category": "MEDIA_CPA_E_NEWSPAPER"}
_GIFT = {"amount": 10000, "description": "Gave til Ren Fjord", "product_category": "GAS_CHARITY"}
_CLUB = {"amount": 290, "description": "Viikon ristikko", "interval": "weekly", "reply": "Tässä ristikkosi."}


class Subscribers:
    def __init__(self, stage: Stage, shop: Client, chance: random.Random) -> None:
        self._stage, self._shop, self._chance = stage, shop, chance
        for gateway in ("strex", "link"):
            shop.post("/v1/keywords", gateway=gateway, word=GIFT_WORD, reply="Takk for gaven!", **_GIFT)
        shop.post("/v1/keywords", gateway="steam", word=CLUB_WORD, **_CLUB)
        shop.post(
            "/v1/keywords", gateway="link", word=PAPER_WORD, interval="monthly", reply="God lesing!", **_PAPER
        )
        page = _PAPER | {"recurring": True, "interval": "monthly", "recurring_amount": _PAPER["amount"]}
        shop.call("PUT", f"/v1/one-click-configs/{_PAGE}", json=page | {"return_url": stage.sandbox_url})

    def sign_up_some(self) -> None:
        stage, shop, chance = self._stage, self._shop, self._chance

        def subscribe(**terms: object) -> dict[str, str]:
            body = _PAPER | {"interval": "monthly", "msisdn": norwegian_number(chance)} | terms
            subscription: dict[str, str] = shop.post("/v1/subscriptions", **body)
            return subscription

        shop.post(f"/v1/payments/{subscribe(consent='otp')['first_payment_id']}/confirm", code=CODE)
        self._text(subscribe(consent="sms")["msisdn"], "strex", "OK")
        checkout = shop.post("/v1/payments", method="one_click", config=_PAGE)
        stage.sandbox.target365.one_click.pay(_PAGE, checkout["id"], norwegian_number(chance))
        next_day = stage.runtime.local_day() + timedelta(days=chance.randrange(1, 20))
        subscribe(gateway="link", consent="existing", next_charge_on=str(next_day))
        self._text(f"+35840{chance.randrange(10**6, 9 * 10**6)}", "steam", CLUB_WORD)

    def reader_writes(self, day: int) -> None:
        if day in _READERS_TEXTS:
            self._text(READER, "link", _READERS_TEXTS[day])
            self._stage.pass_time(2, 10)

    def run_a_plan(self, day: int) -> None:
        """A trial, and later a price rise."""
        if day == 1:
            self._shop.call(
                "PUT", f"/v1/plans/{_PLAN}", json=_LETTER | {"interval": "monthly", "trial_days": 14}
            )
            self._shop.post(
                "/v1/subscriptions", plan=_PLAN, msisdn=TRIER, consent="existing", send_welcome=True
            )
        elif day == 20:
            today = str(self._stage.runtime.local_day())
            self._shop.post(f"/v1/plans/{_PLAN}/prices", amount=3900, starts_on=today, existing=True)
            self._stage.settle()

    def one_gives(self) -> None:
        self._text(norwegian_number(self._chance), self._chance.choice(["strex", "link"]), GIFT_WORD)

    def one_stops(self) -> None:
        subscription = self._an_active_one()
        self._text(subscription["msisdn"], subscription["gateway"], "STOPP")

    def one_runs_out_of_funds(self) -> None:
        self._stage.sandbox.world.subscribers.fates[self._an_active_one()["msisdn"]] = Fate.NO_FUNDS

    def _an_active_one(self) -> dict[str, str]:
        active = self._shop.all("/v1/subscriptions", status="active")
        subscription: dict[str, str] = self._chance.choice(
            [row for row in active if row["msisdn"] not in (READER, TRIER)]
        )
        return subscription

    def _text(self, msisdn: str, gateway: str, words: str) -> None:
        short_number = sandbox_accounts("")[gateway]["short_number"]
        self._stage.sandbox.text(msisdn, short_number, words)
