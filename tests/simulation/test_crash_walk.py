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
    charged = [booking.msisdn for booking in run.scene.world.books if booking.amount > 0]
    assert charged.count(msisdn) == 1
    for number, boundary, following in zip(numbers, crossed, [*crossed[1:], None], strict=True):
        # A call that was announced and never made is not repeated where the gateway cannot be asked.
        may_be_lost = Boundary.BEFORE_CALL in (boundary, following) or boundary is Boundary.AFTER_CALL
        asks = STORIES[story][0] == "strex" and story != "one-time password"
        assert charged.count(number) in ((0, 1) if may_be_lost and not asks else (1,))
