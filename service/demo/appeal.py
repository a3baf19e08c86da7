"""A televised appeal: its last half hour, and then gifts that keep coming while the demo is watched."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sandbox.subscribers import Fate
from service.demo.stage import Client, Stage
from service.demo.traffic import norwegian_number

WORD, CAMPAIGN = "FJORD", "TV-aksjonen"
MINUTES = 30
_GIFT = {"amount": 20000, "description": "Gave til TV-aksjonen", "product_category": "GAS_CHARITY"}
_LATER_GIFTS, _SECONDS_APART = 200, 3


def begin(stage: Stage, shop: Client) -> None:
    """Moves the clock on by `MINUTES`."""
    chance = random.Random(2)
    shop.post("/v1/keywords", gateway="strex", word=WORD, campaign=CAMPAIGN, reply="Tusen takk!", **_GIFT)
    for minute in range(MINUTES):
        for _ in range(chance.randint(1, 2 + minute // 3)):
            _give(stage, chance)
        stage.pass_time(1, 2, 57)


@contextmanager
def going_on(stage: Stage) -> Iterator[None]:
    is_over, chance = threading.Event(), random.Random(3)

    def give() -> None:
        for _ in range(_LATER_GIFTS):
            if is_over.wait(_SECONDS_APART):
                return
            _give(stage, chance)

    viewers = threading.Thread(target=give, name="appeal", daemon=True)
    viewers.start()
    try:
        yield
    finally:
        is_over.set()
        viewers.join()


def _give(stage: Stage, chance: random.Random) -> None:
    number = norwegian_number(chance)
    if chance.random() < 0.08:
        stage.sandbox.world.subscribers.fates[number] = Fate.NO_FUNDS
    stage.sandbox.text(number, "2002", WORD)
