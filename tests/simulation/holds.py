"""The auditor's own model of holds: those in the diary, and those that the service says it has set."""

from datetime import datetime

from tests.simulation.catalogue import SERVICES
from tests.simulation.diary import NEVER, Held


class Holds:
    def __init__(self, diary, api):
        self._diary = diary
        self.all = diary.holds + [_own(row) for row in api.each("/v1/holds", reason="mass_decline")]
        self._files = {row["id"]: row["filename"] for row in api.each("/v1/subscription-imports")}

    def covers(self, hold, row, at):
        """`row` is a subscription, or a payment or an order that has none."""
        requests = self._diary.requests.get(row.get("id"), ())
        if any(one.kind == "new plan" and one.at > at for one in requests):
            row = row | {"plan": None}
        return all(name == "merchant" or row.get(name) == value for name, value in hold.scope.items())

    def on(self, row, at):
        return [one for one in self.all if one.since < at < one.until and self.covers(one, row, at)]

    def may_delay(self, row, began, ended):
        """A hold on an import also covers the earlier members whom its file has changed."""
        files = {one.file for one in self._diary.consents.get(row["msisdn"], ())}
        return any(
            self.covers(one, row, ended) or self._files.get(one.scope.get("import_id"), "") in files
            for one in self.all
            if one.asked_at <= ended and began <= one.released_at
        )

    def turn_away(self, inbound, read_at):
        """Whether a keyword gets only a free answer."""
        plans = [one.plan_at(inbound["gateway"]) for one in SERVICES if one.word == inbound["text"]]
        order = {"gateway": inbound["gateway"], "msisdn": inbound["msisdn"], "plan": next(iter(plans), None)}
        return any(not one.spares_orders for one in self.on(order, read_at))


def _own(row):
    since = datetime.fromisoformat(row["created_at"])
    until = datetime.fromisoformat(row["released_at"]) if row["released_at"] else NEVER
    return Held({"gateway": row["gateway"]}, since, since, until, until, spares_orders=True)
