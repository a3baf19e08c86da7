"""Holds that people place and release, and the mistakes that the service must brake for by itself."""

from contextlib import closing
from datetime import datetime, time, timedelta
from functools import partial

from billing.clock import ManualClock
from sandbox.statements import OSLO
from service.jobs import all_jobs
from service.wiring import new_runtime
from tests.simulation.catalogue import CLUB, SERVICES
from tests.simulation.diary import Held, WrongClock
from tests.simulation.members import MemberFile
from tests.simulation.scene import VENDORS
from tests.support.site import DAY, HOUR

SCOPES = ("all", "merchant", "gateway", "plan", "import_id", "msisdn")
_WIDE_HOLD_SECONDS = (10, 60, 180, 900, 2 * HOUR)
_NARROW_HOLD_SECONDS = (900, DAY, 3 * DAY, 8 * DAY)
_SKEW_MINUTES = 60


class Brakes:
    def __init__(self, scene, market, members):
        self._scene, self._api, self._chance, self._diary = scene, scene.finance, scene.chance, scene.diary
        self._market, self._members, self._now = market, members, scene.clock.now
        self._scopes, self._declining = scene.deck(SCOPES), scene.deck(["strex", "link"])
        self._active = {}

    def hold_something(self):
        kind, chance = next(self._scopes), self._chance
        live = [row for row in self._api.get("/v1/subscriptions", limit=60)["data"] if not row["canceled_at"]]
        choices = {
            "merchant": ["acme"],
            "gateway": list(VENDORS),
            "plan": [service.plan_at("strex") for service in SERVICES if service.has_plan],
        }.get(kind) or [row[kind] for row in live if row.get(kind)]
        if kind == "all" or choices:
            hold_id = self.hold(**{} if kind == "all" else {kind: chance.choice(choices)})
            seconds = _WIDE_HOLD_SECONDS if kind in SCOPES[:3] else _NARROW_HOLD_SECONDS
            self._scene.later(chance.choice(seconds), partial(self.release, hold_id))

    def hold(self, **scope):
        asked_at = self._now()
        hold_id = self._api.post("/v1/holds", note="Something looks wrong", **scope)["id"]
        if hold_id not in self._active:
            self._active[hold_id] = Held(scope, asked_at, self._tick())
            self._diary.holds.append(self._active[hold_id])
            self._diary.counts["holds"][next(iter(scope), "all")] += 1
        return hold_id

    def release(self, hold_id):
        if held := self._active.pop(hold_id, None):
            held.until = self._tick()
            self._release(hold_id)
            held.released_at = self._tick()

    def _release(self, hold_id):
        self._api.post(f"/v1/holds/{hold_id}/release", note="It is put right")

    def _tick(self):
        """A moment at which nothing else happens."""
        self._scene.clock.advance(microseconds=2)
        return self._now() - timedelta(microseconds=1)

    def decline_many(self, gateway=None, members=4, seconds=None):
        """The vendor has a wrong setting for some hours, on a day when several members are due."""
        gateway = gateway or next(self._declining)
        self._scene.world.wrong_settings.add(VENDORS[gateway])
        self._diary.counts["mistakes braked"]["wrong setting"] += 1
        numbers = [self._market.new_number(gateway) for _ in range(members)]
        self._members.import_file(MemberFile(CLUB, gateway, numbers, self._scene.today()))
        self._scene.later(seconds or self._chance.choice([900, 3 * HOUR]), self.mend)

    def mend(self):
        """Finance has the settings put right, and releases what the service has held."""
        self._scene.world.wrong_settings.clear()
        for hold in self._api.all("/v1/holds", status="active", reason="mass_decline"):
            self._release(hold["id"])

    def release_all(self):
        for hold_id in list(self._active):
            self.release(hold_id)
        self.mend()

    def bill_with_a_wrong_clock(self, days_ahead=None):
        """On a node of its own. It has the clock check, which the simulated clock rules out for the rest."""
        day = self._scene.today() + timedelta(days=days_ahead or self._chance.choice([2, 31, 365]))
        shown, since = datetime.combine(day, time(12, 34, 56), OSLO), self._tick()
        settings = self._scene.site.runtime.settings.model_copy(
            update={"max_clock_skew_minutes": _SKEW_MINUTES}
        )
        with closing(new_runtime(settings, ManualClock(shown), self._chance.getrandbits(32))) as node:
            for job in all_jobs(node):
                if job.name == "renewals":
                    job.run()
        self._diary.wrong_clocks.append(WrongClock(shown, since, self._tick()))
        self._diary.counts["mistakes braked"]["wrong clock"] += 1
