"""Retries that a restore loses, while the gateway remembers them."""

from datetime import time

import pytest

from sandbox.subscribers import Fate
from tests.simulation.catalogue import CLUB, SPONSOR
from tests.simulation.run import Run
from tests.simulation.stories import on_day

pytestmark = pytest.mark.only_on("sqlite")


def member_without_funds(run, service, gateway):
    msisdn = run.market.new_number(gateway)
    run.scene.world.subscribers.fates[msisdn] = Fate.NO_FUNDS
    subscription = run.members.subscribe(gateway, msisdn, service)
    run.scene.pass_time(2, 2, 10)
    return subscription


def test_a_lost_retry_that_cannot_be_sent_again_is_asked_about_and_not_called_failed(set_scene):
    run = Run(scene := set_scene())
    subscription = member_without_funds(run, SPONSOR, "strex")
    run.upkeep.back_up()
    on_day(run, 1)
    scene.world.subscribers.fates.clear()
    on_day(run, 3)
    (charge,) = scene.world.books
    run.restore()
    scene.pass_time(2, 2, 10)

    scene.network.refusing.add(f"{scene.site.sandbox_url}/target365")
    on_day(run, 4)
    run.desk.cancel(subscription["msisdn"], SPONSOR)
    scene.network.refusing.clear()
    run.settle_and_audit()
    assert (scene.world.books, run.records.payments[charge.reference]["status"]) == ([charge], "billed")


def test_a_new_period_that_the_merchant_retried_in_the_night_of_a_restore_is_not_charged_again(set_scene):
    run = Run(scene := set_scene())
    subscription = member_without_funds(run, CLUB, "link")
    for day in range(1, 7):
        on_day(run, day)
    run.upkeep.back_up()
    scene.world.subscribers.fates.clear()
    run.go_to(7, time(2))
    run.desk.retry(subscription)
    scene.pass_time(2, 2)
    (charge,) = scene.world.books
    run.restore()
    on_day(run, 7)
    assert scene.world.books == [charge]
    run.settle_and_audit()
