"""The merchant's support desk, which changes subscriptions that are running."""

from datetime import datetime, time, timedelta

from sandbox.statements import OSLO
from tests.simulation.catalogue import BY_NAME
from tests.simulation.diary import LONG_AGO, NEVER, Consent, Ending, Pause, Request


class Desk:
    def __init__(self, scene):
        self._scene, self._shop, self._diary, self._now = scene, scene.shop, scene.diary, scene.clock.now

    def held_by(self, msisdn, service):
        rows = self._shop.all("/v1/subscriptions", msisdn=msisdn)
        return [row for row in rows if row["description"] == service.name and row["status"] != "canceled"]

    def cancel(self, msisdn, service, at_period_end=False):
        self._diary.turn_of(msisdn)
        held = self.held_by(msisdn, service)
        for row in held:
            self._shop.post(f"/v1/subscriptions/{row['id']}/cancel", at_period_end=at_period_end)
        if held:
            self._diary.ended(msisdn, Ending(service, self._now(), is_stop=False), "cancel")

    def take_back_cancellation(self, msisdn, service):
        for row in self.held_by(msisdn, service):
            if row["cancel_on"] and self._ask(row, "go on", cancel_at_period_end=False):
                since, endings = datetime.fromisoformat(row["created_at"]), self._diary.endings[msisdn]
                endings[:] = [
                    one for one in endings if one.is_stop or one.service != service or one.at < since
                ]
                # It is no new consent, but a restore can lose it like one.
                self._diary.consents[msisdn].append(Consent(service, "desk", self._now(), LONG_AGO, 0, False))

    def pause(self, row, days=None, keep_paid_days=False):
        until = days and self._scene.today() + timedelta(days=days)
        body = ({"keep_paid_days": True} if keep_paid_days else {}) | ({"until": str(until)} if days else {})
        if self._ask(row, "pause until" if days else "pause", "/pause", **body):
            # A pause that keeps the paid days goes on doing so when its end is moved.
            earlier = self._diary.pauses[row["id"]]
            keep_paid_days |= row["status"] == "paused" and any(one.keeps_paid_days for one in earlier[-1:])
            self._end_pauses(row, self._now())
            ends_at = datetime.combine(until, time(), OSLO) if days else NEVER
            self._diary.pauses[row["id"]].append(Pause(self._now(), ends_at, keep_paid_days))
            self._diary.counts["options"]["keep_paid_days"] += keep_paid_days

    def resume(self, row, restart=False):
        now = self._now()
        if self._ask(row, "restart" if restart else "resume", "/resume", restart=restart):
            self._end_pauses(row, now)

    def retry(self, row):
        self._ask(row, "retry", "/retry")

    def set_amount(self, row, amount, agreed=False):
        now = self._diary.turn_of(row["msisdn"])
        if self._ask(row, "new amount", amount=amount, agreed=agreed) and agreed:
            consent = Consent(BY_NAME[row["description"]], "desk", now, now, amount, is_sure=False)
            self._diary.consents[row["msisdn"]].append(consent)
            self._diary.counts["options"]["agreed"] += 1

    def move_day(self, row, days):
        self._ask(row, "new day", next_charge_on=str(self._scene.today() + timedelta(days=days)))

    def put_on_plan(self, row, service):
        self._ask(row, "new plan", plan=service.plan_at(row["gateway"]))

    def go_on_after_restore(self, since):
        """Nothing is entered again: the stops_file gives the pauses back."""
        for subscription_id, requests in self._diary.requests.items():
            if subscription_id in self._scene.lost:
                continue
            lost = {one.kind for one in requests if one.at > since}
            if lost & {"resume", "restart", "new day", "pause until"}:
                self._diary.left_alone.add(subscription_id)

    def _end_pauses(self, row, at):
        for pause in self._diary.pauses[row["id"]]:
            pause.until = min(pause.until, at)

    def _ask(self, row, kind, action="", **body):
        if row["id"] in self._scene.lost or row["id"] in self._diary.left_alone:
            return None
        path, asked_at = f"/v1/subscriptions/{row['id']}{action}", self._now()
        self._scene.clock.advance(microseconds=1)  # so that a retry's payment comes after its request
        refusals = (409, 422) if kind == "new day" else (409,)
        repeats = self._shop.repeats
        answer = self._shop.send("POST" if action else "PATCH", path, refusals=refusals, json=body)
        self._scene.schedules.note_request(row["msisdn"])
        # A repeat may be refused because the first try went through.
        if answer or (kind == "retry" and self._shop.repeats > repeats):
            self._diary.requests[row["id"]].append(Request(kind, asked_at, body))
            self._diary.counts["requests"][kind] += 1
        return answer
