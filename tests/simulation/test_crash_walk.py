"""Each story is told again and again to a new number, and crashes one boundary later each time."""

import itertools
from datetime import time

import pytest

from tests.simulation.process import Boundary, Mishap
from tests.simulation.run import Run, no_exception_logged
from tests.simulation.stories import RECOVERY, STORIES

pytestmark = pytest.mark.only_on("sqlite")


def tell(run, story, crash_at):
    """Returns the number, and the boundaries up to the crash."""
    gateway, act = STORIES[story]
    msisdn, crossed, process = run.market.new_number(gateway), [], run.scene.process

    def mishap_at(boundary):
        crossed.append(boundary)
        return Mishap.CRASH if len(crossed) == crash_at else None

    # The same start each time: nothing under way, nothing in memory, and the jobs in the same order.
    run.go_to(4 * crash_at, time(10))
    run.scene.pass_time(0)
    process.restart()
    run.scene.chance.seed(1)
    process.mishap_at = mishap_at
    act(run, msisdn)
    run.scene.pass_time(*RECOVERY)
    run.weather.clear()
    return msisdn, crossed[:crash_at]


def may_lose_the_sale(story, crossed, index):
    """A call that was announced is never repeated where the gateway cannot be asked, or a code is needed."""
    previous, boundary, following = [None, *crossed, None][index : index + 3]
    in_mid_call = Boundary.BEFORE_CALL in (boundary, following) or boundary is Boundary.AFTER_CALL
    if story == "one-time password":
        # A code whose sending was not recorded expires together with the lease.
        return in_mid_call or previous is Boundary.AFTER_CALL
    return in_mid_call and STORIES[story][0] != "strex"


@pytest.mark.parametrize("story", STORIES)
def test_a_crash_at_any_boundary_loses_and_doubles_nothing(set_scene, story):
    run, numbers, crashed_at = Run(set_scene()), [], []
    with no_exception_logged():
        for crash_at in itertools.count(1):
            msisdn, crossed = tell(run, story, crash_at)
            if len(crossed) < crash_at:
                break
            numbers.append(msisdn)
            crashed_at.append(crossed[-1])
        run.settle_and_audit()

    assert crashed_at == crossed, "the walk skipped a boundary of the story as it goes with no crash"
    assert run.scene.process.mishaps.total() == len(crossed) >= 6
    assert {Boundary.BEFORE_COMMIT, Boundary.AFTER_COMMIT} <= set(crossed)
    charged = [booking.msisdn for booking in run.scene.world.books if booking.amount > 0]
    assert charged.count(msisdn) == 1
    for index, number in enumerate(numbers):
        assert charged.count(number) in ((0, 1) if may_lose_the_sale(story, crossed, index) else (1,))
