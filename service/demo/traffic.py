"""One-off payments and messages, all through the public API."""

import random

from sandbox.subscribers import MAGIC_FATES, Fate
from service.demo.stage import Client

_PRODUCTS = [
    ("GAS_CHARITY", "Gave til Ren Fjord", [5000, 10000, 20000]),
    ("PARKING", "Parkering, sone 3", [2400, 4850, 9700]),
    ("MEDIA_CPA_E_NEWSPAPER", "Dagspass", [1900, 3900]),
]
_TROUBLE = [
    *[Fate.NO_FUNDS] * 7,
    *[Fate.BILLED_NOT_DELIVERED] * 4,
    *[Fate.BARRED, Fate.OVER_LIMIT] * 2,
    Fate.BILLED_WITHOUT_WORD,
    Fate.DELIVERED_NOT_BILLED,
]
_NUMBERS = {fate: number for number, fate in reversed(MAGIC_FATES.items())}


def norwegian_number(chance: random.Random) -> str:
    return f"+479{chance.randrange(10**6, 8 * 10**6)}"


def charge_someone(shop: Client, chance: random.Random) -> None:
    category, description, prices = chance.choice(_PRODUCTS)
    troubled = chance.random() < 0.15
    with_text = troubled or chance.random() < 0.5
    shop.post(
        "/v1/payments",
        gateway=chance.choice(["strex", "link"]),
        method="premium_sms" if with_text else "direct",
        text=f"Takk! Kvittering for: {description}" if with_text else None,
        msisdn=_NUMBERS[chance.choice(_TROUBLE)] if troubled else norwegian_number(chance),
        amount=chance.choice(prices),
        description=description,
        product_category=category,
        reference=f"order-{chance.randrange(10**6):06}",
    )


def message_someone(shop: Client, chance: random.Random) -> None:
    shop.post(
        "/v1/messages",
        gateway=chance.choice(["nth", "nrs"]),
        msisdn=norwegian_number(chance),
        text="Parkeringen din utløper om 15 minutter.",
    )


def give_some_back(shop: Client, finance: Client) -> None:
    for reversal in finance.all("/v1/reversals", status="proposed"):
        finance.post(f"/v1/reversals/{reversal['id']}/approve", note="Never delivered")
    for payment in shop.get("/v1/payments", gateway="strex", status="billed", limit=3)["data"]:
        shop.post(f"/v1/payments/{payment['id']}/reversal", note="The customer changed their mind")
