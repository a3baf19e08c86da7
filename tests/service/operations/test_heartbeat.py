import pytest

from billing.errors import GatewayUnavailable
from service.jobs import Job
from service.operations.heartbeat import HeartbeatWriter
from service.scheduler import run_job
from tests.support.processes import http


def readiness(site):
    response = http("GET", f"{site.url}/readyz")
    return response.status_code, {state: n for state, n in response.json()["schedulers"].items() if n}


def raising(error):
    def run():
        raise error

    return Job("charge calls", run, "strex")


def test_the_service_is_ready_while_any_scheduler_lives(site):
    first, second = HeartbeatWriter(site.runtime, "first"), HeartbeatWriter(site.runtime, "second")
    assert readiness(site) == (503, {})
    first.beat()
    site.clock.advance(seconds=40)
    second.beat()
    assert readiness(site) == (200, {"running": 2})
    site.clock.advance(seconds=40)
    assert readiness(site) == (200, {"running": 1, "dead": 1})
    site.clock.advance(seconds=40)
    assert readiness(site) == (503, {"dead": 2})
    site.clock.advance(hours=1)
    second.beat()
    assert readiness(site) == (200, {"running": 1})


@pytest.mark.only_on("sqlite")
def test_a_long_job_is_stuck_only_once_it_makes_no_progress(site):
    pulse = HeartbeatWriter(site.runtime)
    with pulse.watching("renewals"):
        for _ in range(3):
            pulse.note_progress()
            site.clock.advance(minutes=9)
        pulse.beat()
        assert readiness(site) == (200, {"running": 1})
        site.clock.advance(minutes=2)
        pulse.beat()
        assert readiness(site) == (503, {"stuck": 1})
        assert "is stuck in the job 'renewals'" in site.command("doctor").stdout
    pulse.beat()
    assert readiness(site) == (200, {"running": 1})


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("error", "status"), [(KeyError("bug"), 503), (GatewayUnavailable("down"), 200)])
def test_a_job_that_keeps_failing_is_stuck_but_one_that_waits_out_an_outage_is_not(site, error, status):
    pulse = HeartbeatWriter(site.runtime)
    for _ in range(3):
        run_job(raising(error), pulse)
        site.clock.advance(minutes=4)
    pulse.beat()
    assert readiness(site)[0] == status

    run_job(Job("charge calls", lambda: 0, "strex"), pulse)
    pulse.beat()
    assert readiness(site)[0] == 200
