"""Each promise of the brakes holds in a story, and the auditor names it once a bug is planted."""

from copy import copy
from datetime import time

import pytest

from billing.facts import FailureCode
from billing.subscriptions import holds, mass_declines
from billing.subscriptions.rules import dunning
from service import wiring
from service.operations import recovery
from tests.simulation.catalogue import CLUB, PAPER
from tests.simulation.members import MemberFile
from tests.simulation.stories import on_day, promises_broken_by, tell
from tests.support.site import HOUR

pytestmark = pytest.mark.only_on("sqlite")


def member(run, gateway="strex", service=CLUB, **options):
    return run.members.subscribe(gateway, run.market.new_number(gateway), service, **options)


def a_hold_meets_a_queued_renewal(run):
    member(run)
    run.scene.network.refusing.add(f"{run.scene.site.sandbox_url}/target365")
    run.scene.pass_time(2)
    hold = run.brakes.hold()
    run.scene.network.refusing.clear()
    run.scene.pass_time(60, 60)
    run.brakes.release(hold)
    run.scene.pass_time(2, 2)


def four_narrow_holds_last_over_two_billing_days(run):
    run.members.import_file(MemberFile(CLUB, "strex", [run.market.new_number("strex")], run.scene.today()))
    (imported,) = run.scene.finance.all("/v1/subscription-imports")
    member(run, "link")
    member(run, service=PAPER, by_plan=True)
    scopes = {"import_id": imported["id"], "gateway": "link", "plan": "avis", "msisdn": member(run)["msisdn"]}
    for name, value in scopes.items():
        run.brakes.hold(**{name: value})
    member(run)
    for day in (0, 8):
        on_day(run, day)
    run.brakes.release_all()
    run.scene.pass_time(2, 2)


def the_vendor_declines_everyone(run):
    run.brakes.decline_many("strex", members=3, seconds=3 * HOUR)
    run.scene.pass_time(2, 2, 10, 3 * HOUR, 2)


def one_run_has_a_wrong_clock(run):
    member(run, "link", in_days=20)
    run.brakes.bill_with_a_wrong_clock(days_ahead=365)


def a_snapshot_is_put_back(run, starts_anew=True):
    member(run, "link", in_days=1)
    leaves, rests = member(run, in_days=2), member(run, in_days=2)
    run.upkeep.back_up(as_snapshot=True)
    run.members.stop("strex", leaves["msisdn"])
    run.desk.pause(rests)
    on_day(run, 1)
    run.upkeep.restore(starts_anew)
    run.scene.pass_time(2)
    run.go_to(2, time(10))
    run.finance.import_statements()


def a_snapshot_is_put_back_under_a_running_node(run):
    a_snapshot_is_put_back(run, starts_anew=False)


def look_for_no_hold_before_a_call(monkeypatch):
    monkeypatch.setattr(holds, "holds_on", lambda *_arguments: {})


def count_a_hold_as(monkeypatch, code):
    true = dunning._plan_retry

    def plan_retry(subscriber, row, failed, at):
        failed = copy(failed)
        failed.failure_code = code
        return true(subscriber, row, failed, at)

    monkeypatch.setattr(dunning, "_plan_retry", plan_retry)


def count_a_hold_as_a_decline(monkeypatch):
    count_a_hold_as(monkeypatch, FailureCode.INSUFFICIENT_FUNDS)


def count_a_hold_as_a_barred_number(monkeypatch):
    count_a_hold_as(monkeypatch, FailureCode.SUBSCRIBER_BARRED)


def wait_an_hour_after_a_hold(monkeypatch):
    count_a_hold_as(monkeypatch, FailureCode.GATEWAY_UNAVAILABLE)


def see_no_mass_decline(monkeypatch):
    monkeypatch.setattr(mass_declines, "is_mass_decline", lambda *_arguments: False)


def trust_the_clock(monkeypatch):
    monkeypatch.setattr(wiring, "wrong_clock", lambda *_arguments: None)


def see_no_rollback(monkeypatch):
    monkeypatch.setattr(recovery, "marks_behind", lambda _runtime: 0)


BUGS = [
    (a_hold_meets_a_queued_renewal, look_for_no_hold_before_a_call, {"no_charge_leaves_under_a_hold"}),
    (a_hold_meets_a_queued_renewal, count_a_hold_as_a_decline, {"a_hold_uses_up_no_retry"}),
    (a_hold_meets_a_queued_renewal, count_a_hold_as_a_barred_number, {"a_hold_cancels_nobody"}),
    (a_hold_meets_a_queued_renewal, wait_an_hour_after_a_hold, {"a_renewal_that_waited_is_charged_once"}),
    (the_vendor_declines_everyone, see_no_mass_decline, {"a_hold_cancels_nobody"}),
    (one_run_has_a_wrong_clock, trust_the_clock, {"a_wrong_clock_charges_nobody"}),
    (
        a_snapshot_is_put_back,
        see_no_rollback,
        {
            "nobody_is_charged_twice",
            "no_money_is_kept_after_a_stop",
            "nothing_goes_out_once_canceled_or_paused",
        },
    ),
]


@pytest.mark.parametrize(
    ("story", "waited", "charges"),
    [
        (a_hold_meets_a_queued_renewal, 1, 1),
        (four_narrow_holds_last_over_two_billing_days, 4, 6),
        (the_vendor_declines_everyone, 3, 3),
        (one_run_has_a_wrong_clock, 0, 0),
        (a_snapshot_is_put_back, 0, 1),
        (a_snapshot_is_put_back_under_a_running_node, 0, 1),
    ],
)
def test_the_story_passes_with_no_bug(set_scene, story, waited, charges):
    run = tell(story, set_scene())
    assert (run.records.renewals_that_waited, len(run.scene.world.books)) == (waited, charges)


@pytest.mark.parametrize(("story", "plant", "promises"), BUGS)
def test_a_planted_bug_breaks_its_promises(set_scene, monkeypatch, story, plant, promises):
    plant(monkeypatch)
    assert promises <= promises_broken_by(story, set_scene())
