"""Sample traffic. All of it goes through the public API."""

import random

from sandbox.faults import Fault
from sandbox.subscribers import MAGIC_FATES, Fate
from service.demo.stage import Client, Stage

_PRODUCTS = [
    ("GAS_CHARITY", "Gave til Ren Fjord", [5000, 10000, 20000]),
    ("PARKING", "Parkering, sone 3", [2400, 4850, 9700]),
    ("MEDIA_CPA_E_NEWSPAPER", "Dagspass", [1900, 3900]),
]
_TROUBLE = [
    *[Fate.NO_FUNDS] * 6,
    *[Fate.BILLED_NOT_DELIVERED] * 5,
    *[Fate.BARRED, Fate.OVER_LIMIT] * 2,
    Fate.BILLED_WITHOUT_WORD,
    Fate.DELIVERED_NOT_BILLED,
]
_NUMBERS = {fate: number for number, fate in reversed(MAGIC_FATES.items())}
DAYS = 5
_PAYMENTS_A_DAY = 60


def send_payments(stage: Stage, shop: Client, finance: Client) -> None:
    chance = random.Random(1)
    stage.sandbox.world.faults.rates = dict.fromkeys(Fault, 0.03) | {
        Fault.LOST_REQUEST: 0.01,
        Fault.LOST_REPORT: 0.02,
    }
    for day in range(DAYS):
        for number in range(_PAYMENTS_A_DAY):
            category, description, prices = chance.choice(_PRODUCTS)
            troubled = chance.random() < 0.15
            with_text = troubled or chance.random() < 0.5
            shop.post(
                "/v1/payments",
                gateway=chance.choice(["strex", "link"]),
                method="premium_sms" if with_text else "direct",
                text=f"Takk! Kvittering for: {description}" if with_text else None,
                msisdn=_NUMBERS[chance.choice(_TROUBLE)]
                if troubled
                else f"9{chance.randrange(10**6, 8 * 10**6)}",
                amount=chance.choice(prices),
                description=description,
                product_category=category,
                reference=f"order-{day + 1}{number:03}",
            )
        stage.pass_time(2, 10, 60, 10, 300)
        if day == 1:
            for reversal in finance.all("/v1/reversals", status="proposed"):
                finance.post(f"/v1/reversals/{reversal['id']}/approve", note="Never delivered")
            for payment in shop.get("/v1/payments", gateway="strex", status="billed", limit=3)["data"]:
                shop.post(f"/v1/payments/{payment['id']}/reversal", note="The customer changed their mind")
        stage.pass_time(10, 60, 86_400 - 452)
    stage.sandbox.world.faults.rates = {}
