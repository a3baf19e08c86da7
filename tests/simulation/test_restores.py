"""What a restore loses, while the gateway and the phone remember it."""

from datetime import time

import pytest

from sandbox.subscribers import Fate
from tests.simulation.catalogue import CLUB, SPONSOR
from tests.simulation.run import Run
from tests.simulation.stories import on_day
from tests.support.site import DAY, HOUR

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


@pytest.mark.parametrize("is_declined_first", [False, True])
def test_an_attempt_that_never_reached_the_gateway_is_not_sent_when_a_later_one_did(
    set_scene, is_declined_first
):
    run = Run(scene := set_scene())
    subscription = run.members.subscribe("strex", run.market.new_number("strex"), SPONSOR, in_days=1)
    run.upkeep.back_up()
    if is_declined_first:
        scene.world.subscribers.fates[subscription["msisdn"]] = Fate.NO_FUNDS
        on_day(run, 1)
        scene.world.subscribers.fates.clear()
    scene.network.refusing.add(f"{scene.site.sandbox_url}/target365")
    on_day(run, 1 + is_declined_first)
    scene.pass_time(900, HOUR, 900)
    scene.network.refusing.clear()
    scene.pass_time(4 * HOUR, 2, 10)
    (charge,) = scene.world.books
    run.restore()
    scene.pass_time(2, 2, 10, 60, 2)
    for day in range(3, 8):
        on_day(run, day)
        scene.pass_time(60, 2)
    assert scene.world.books == [charge]
    run.settle_and_audit()
    assert run.records.payments[charge.reference]["status"] == "billed"


def test_a_retry_that_the_gateway_has_not_seen_is_sent_after_a_restore(set_scene):
    run = Run(scene := set_scene())
    member_without_funds(run, SPONSOR, "strex")
    run.upkeep.back_up()
    run.restore()
    scene.world.subscribers.fates.clear()
    on_day(run, 1)
    scene.pass_time(60, 2)
    assert len(scene.world.books) == 1


@pytest.mark.parametrize(("restored_at", "charged"), [(time(2), 1), (time(10, 30), 0)])
def test_link_gets_a_retry_only_if_the_period_was_first_tried_after_the_restore(
    set_scene, restored_at, charged
):
    run = Run(scene := set_scene())
    run.members.subscribe("link", run.market.new_number("link"), SPONSOR, in_days=1)
    scene.network.refusing.add(f"{scene.site.sandbox_url}/link")

    def restore():
        run.upkeep.back_up()
        run.restore()

    for at, act in sorted([(restored_at, restore), (time(10), lambda: scene.pass_time(0, 2, 900))]):
        run.go_to(1, at)
        act()
    scene.network.refusing.clear()
    run.settle_and_audit()
    assert len(scene.world.books) == charged


@pytest.mark.parametrize("stops_first", [False, True])
@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_new_sign_up_is_not_charged_for_days_that_a_lost_retry_may_have_paid(
    set_scene, gateway, stops_first
):
    run = Run(scene := set_scene())
    subscription = member_without_funds(run, CLUB, gateway)
    run.upkeep.back_up()
    scene.world.subscribers.fates.clear()
    run.desk.retry(subscription)
    scene.pass_time(2, 2)
    if stops_first:
        run.members.stop(gateway, subscription["msisdn"])
        scene.pass_time(2, 2)
    run.restore()
    scene.pass_time(2)
    run.members.text_keyword(gateway, subscription["msisdn"], CLUB)
    on_day(run, 2)
    assert len(scene.world.books) == 1
    on_day(run, 7)
    assert len(scene.world.books) == 2


def test_a_subscription_that_had_ended_before_a_restore_spares_a_new_one_no_days(set_scene):
    run = Run(scene := set_scene())
    msisdn = member_without_funds(run, CLUB, "strex")["msisdn"]
    run.desk.cancel(msisdn, CLUB)
    scene.world.subscribers.fates.clear()
    on_day(run, 1)
    run.upkeep.back_up()
    run.restore()
    run.members.text_keyword("strex", msisdn, CLUB)
    scene.pass_time(2, 2, 10)
    assert len(scene.world.books) == 1


def test_a_late_stop_that_a_restore_brings_back_counts_for_a_subscription_that_has_ended(set_scene):
    run = Run(scene := set_scene())
    msisdn = run.market.new_number("link")
    run.members.subscribe("link", msisdn, CLUB, in_days=1)
    run.members.stop("link", msisdn, delay=2 * DAY)
    on_day(run, 1)
    run.desk.cancel(msisdn, CLUB)
    run.upkeep.back_up()
    on_day(run, 3)
    run.restore()
    assert [row["reason"] for row in scene.finance.all("/v1/reversals")] == ["charged_after_cancellation"]


def test_the_manuals_way_out_of_a_lost_retry_at_link_books_it_once(set_scene):
    run = Run(scene := set_scene())
    subscription = run.members.subscribe("link", run.market.new_number("link"), SPONSOR, in_days=1)
    run.upkeep.back_up()
    scene.world.subscribers.fates[subscription["msisdn"]] = Fate.NO_FUNDS
    on_day(run, 1)
    scene.world.subscribers.fates.clear()
    on_day(run, 2)
    (charge,) = scene.world.books
    run.restore()
    on_day(run, 6)

    cases = {case["kind"]: case["id"] for case in scene.finance.all("/v1/cases", status="open")}
    (statement,) = scene.finance.all("/v1/statements")
    (line,) = scene.finance.all(f"/v1/statements/{statement['id']}/lines", outcome="missing_locally")
    assert line["msisdn"] == subscription["msisdn"]
    scene.finance.post(f"/v1/cases/{cases['billing_unknown']}/resolve", outcome="billed", note="A retry was")
    scene.finance.post(f"/v1/cases/{cases['missing_locally']}/resolve", note="Booked as the renewal")
    on_day(run, 9)

    assert (scene.world.books, scene.finance.all("/v1/cases", status="open")) == ([charge], [])
    assert [row["amount"] for row in scene.finance.all("/v1/payments", status="billed")] == [charge.amount]
