"""The demo's clock, and the route that moves it. Nothing but the demo has either."""

import threading
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta

from apiflask import APIBlueprint
from pydantic import BaseModel, Field

from billing.clock import Clock, ManualClock
from billing.inputs import Input
from service.demo.stage import Stage
from service.web.routes import ANY_KEY, route


class DemoClock(ManualClock):
    """Moved by hand through the demo's history. Then it runs, as far ahead of the system's as it is put."""

    _ahead: timedelta | None = None

    def now(self) -> datetime:
        return super().now() if self._ahead is None else datetime.now(UTC) + self._ahead

    def wait_until(self, moment: datetime) -> None:
        (ManualClock if self._ahead is None else Clock).wait_until(self, moment)

    def run(self) -> None:
        self._ahead = max(self.now() - datetime.now(UTC), timedelta(0))

    def stand_still(self) -> None:
        ManualClock.wait_until(self, self.now())
        self._ahead = None


class Leap(Input):
    days: int = Field(ge=1, le=731)


class ClockView(BaseModel):
    now: datetime


def clock_routes(stage: Callable[[], Stage], clock: DemoClock) -> APIBlueprint:
    blueprint, one_at_a_time = APIBlueprint("demo", __name__, url_prefix="/demo"), threading.Lock()

    @route(blueprint, "POST", "/clock", ANY_KEY, body=Leap, returns=ClockView)
    def advance_demo_clock(body: Leap) -> ClockView:
        """Live through that many days, with their renewals, notices and webhooks. Only the demo has this."""
        with one_at_a_time:
            clock.stand_still()
            try:
                live_days(stage(), body.days)
            finally:
                clock.run()
        return ClockView(now=clock.now())

    return blueprint


def live_days(stage: Stage, days: int) -> None:
    runtime = stage.runtime
    for _ in range(days):
        tomorrow = runtime.local_day() + timedelta(days=1)
        stage.clock.wait_until(datetime.combine(tomorrow, time(10), runtime.settings.timezone))
        stage.bill()
        stage.pass_time(10)
