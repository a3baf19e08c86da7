"""Three months, a day at a time, made by the real code under a clock that is moved by hand."""

import random
from datetime import datetime, time, timedelta

from sandbox.faults import Fault
from service.demo import traffic
from service.demo.stage import Client, Stage
from service.demo.subscribers import Subscribers

DAYS = 92
_SIGN_UP_DAYS = 6
_SHOP_DAYS = 30
_FAULT_RATES = dict.fromkeys(Fault, 0.03) | {Fault.LOST_REQUEST: 0.01, Fault.LOST_REPORT: 0.02}


def live_through(stage: Stage, shop: Client, finance: Client) -> None:
    """Ends yesterday."""
    chance, first_day = random.Random(1), stage.runtime.local_day()
    subscribers = Subscribers(stage, shop, chance)
    for day in range(DAYS):
        morning = datetime.combine(first_day + timedelta(days=day), time(10), stage.runtime.settings.timezone)
        stage.clock.wait_until(morning)
        stage.bill()
        subscribers.reader_writes(day)
        subscribers.run_a_plan(day)
        if day < _SIGN_UP_DAYS:
            subscribers.sign_up_some()
            stage.pass_time(2, 10, 90, 10)
            continue
        stage.sandbox.world.faults.rates = _FAULT_RATES
        if day % 20 == 0:
            subscribers.one_stops()
            subscribers.one_runs_out_of_funds()
        if day >= DAYS - _SHOP_DAYS:
            for _ in range(chance.randrange(6, 15)):
                traffic.charge_someone(shop, chance)
            traffic.message_someone(shop, chance)
            subscribers.one_gives()
            if day == DAYS - 10:
                traffic.give_some_back(shop, finance)
            stage.pass_time(2, 70)
        stage.pass_time(10)
    stage.sandbox.world.faults.rates = {}
