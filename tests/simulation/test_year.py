"""A year of 300 monthly subscriptions in bad weather."""

from collections import Counter
from datetime import time
from functools import partial

import pytest

from sandbox.faults import Fault
from tests.simulation.catalogue import SPONSOR
from tests.simulation.process import Mishap
from tests.simulation.records import grouped
from tests.simulation.run import Run, no_exception_logged
from tests.support.site import DAY

SEED = 2027
# Most are on LINK, whose batch call keeps the test short.
SUBSCRIPTIONS = {"link": 210, "strex": 60, "steam": 30}
# From mid-February, so the first charges fall on either side of a short month's end.
FIRST_CHARGE_IN_DAYS = (0, 5, 13, 14, 20)
SHIFT_EVERY_DAYS = 5


def sign_up(run):
    chance = run.scene.chance
    for gateway in Counter(SUBSCRIPTIONS).elements():
        msisdn = run.market.new_number(gateway)
        run.members.subscribe(gateway, msisdn, SPONSOR, in_days=chance.choice(FIRST_CHARGE_IN_DAYS))
        if chance.random() < 0.6:
            run.scene.later(chance.randrange(365) * DAY, partial(run.members.stop, gateway, msisdn))
        if chance.random() < 0.4:
            run.crowd.trouble(msisdn, chance.randrange(365) * DAY)


def live_a_year(run):
    scene = run.scene
    run.weather.worsen(crash_rate=0.002, stall_rate=0.0005)
    for day in range(0, 365, SHIFT_EVERY_DAYS):
        run.go_to(day, time(scene.chance.randrange(8, 20)))
        if scene.chance.random() < 0.2:
            run.weather.begin_spell()
        scene.pass_time(0, 10, 130)
        if day % 60 == 30:
            run.finance.work()


@pytest.mark.only_on("sqlite")
def test_in_a_year_no_period_is_charged_twice_and_nobody_after_their_stop(set_scene):
    print(f"Seed {SEED}")  # pytest shows it on a failure
    run = Run(set_scene(SEED))
    with no_exception_logged():
        sign_up(run)
        live_a_year(run)
        run.settle_and_audit()

    figures, records = run.figures(), run.records
    assert figures["subscriptions"].total() == 300
    assert figures["renewals"]["billed"] > 2100
    assert figures["cancellations"]["stopped"] > 150
    assert figures["cancellations"]["lasting_failure"] > 1
    assert sum(row["failure_code"] == "insufficient_funds" for row in records.payments.values()) > 6
    assert set(figures["faults"]) == set(Fault)
    assert {mishap for mishap, _ in run.scene.process.mishaps} == set(Mishap)

    # Charging nobody would keep both promises, so those who stayed must have been asked for every month.
    payments = grouped(records.payments.values(), lambda row: row["subscription_id"])
    stayed = [row for row in records.subscriptions.values() if row["status"] != "canceled"]
    assert len(stayed) > 90
    assert min(len({payment["period"] for payment in payments[row["id"]]}) for row in stayed) >= 12
