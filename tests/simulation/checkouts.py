"""A shop that gives up payments, at whatever stage they are."""

from contextlib import contextmanager
from functools import partial

_AFTER_SECONDS = (0, 0, 0, 1, 1, 2, 10, 60, 180, 900, 20_000, 90_000)
_WAITS_FOR_A_CALL = 900


class Checkouts:
    def __init__(self, scene):
        self._scene, self._shop, self._chance = scene, scene.shop, scene.chance
        self._plans = scene.deck([self.cancel, self.cancel_in_mid_call, *[self._cancel_later] * 2])

    def maybe_cancel(self, probability, payment_id):
        if self._chance.random() < probability:
            next(self._plans)(payment_id)
            if self._chance.random() < 0.1:
                self._cancel_later(payment_id)

    def _cancel_later(self, payment_id):
        self._scene.later(self._chance.choice(_AFTER_SECONDS), partial(self.cancel, payment_id))

    @contextmanager
    def canceling_meanwhile(self, msisdn, boundaries_to_pass=0):
        """While the request that makes it still calls the gateway. The shop finds it by its number."""

        def cancel_the_newest():
            self.cancel(self._shop.get("/v1/payments", msisdn=msisdn, limit=1)["data"][0]["id"], True)

        waiting, digits = self._scene.process.in_mid_call, msisdn.lstrip("+")
        waiting[digits] = [*[lambda: None] * boundaries_to_pass, cancel_the_newest]
        yield
        del waiting[digits]

    def cancel_in_mid_call(self, payment_id):
        """Just before or after one of the next calls that name it: a second try, a code or a poll."""
        waiting, boundaries_to_pass = self._scene.process.in_mid_call, self._chance.choice([0, 0, 1, 1, 2, 3])
        waiting[payment_id] = [*[lambda: None] * boundaries_to_pass, partial(self.cancel, payment_id, True)]
        self._scene.later(_WAITS_FOR_A_CALL, partial(waiting.pop, payment_id, None))

    def cancel_sign_up(self, msisdn):
        """By keyword, of which the shop hears only from the service."""
        for row in self._shop.all("/v1/subscriptions", msisdn=msisdn, status="pending"):
            if row["first_payment_id"]:
                self.cancel(row["first_payment_id"])

    def cancel(self, payment_id, is_in_mid_call=False):
        scene, path = self._scene, f"/v1/payments/{payment_id}"
        if payment_id in scene.lost:
            return
        before = scene.finance.get(path)
        scene.clock.advance(microseconds=1)  # so that the auditor can tell which events came after
        asked_at, stages = scene.clock.now(), scene.diary.counts["checkouts canceled"]
        if not self._shop.post(f"{path}/cancel", refusals=(409,)):
            assert self._shop.refusal == "payment_billed", f"{payment_id}: {self._shop.refusal}"
            scene.diary.counts["cancels refused"]["billed"] += 1
            return
        scene.diary.cancels[payment_id].append(asked_at)
        if not before["canceled_at"]:
            stages["in mid-call" if is_in_mid_call else _stage_of(before)] += 1


def _stage_of(payment):
    if payment["status"] == "requires_action":
        return "on a page" if payment["method"] == "one_click" else "waiting for a code"
    is_asked = payment["status"] == "pending" and payment["sms_confirmation"]
    return "waiting for an OK" if is_asked else payment["status"]
