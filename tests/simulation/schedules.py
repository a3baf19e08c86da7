"""A merchant's backend that reads a subscription's schedule again whenever something has happened to it."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from itertools import takewhile
from typing import NamedTuple

from billing.subscriptions.repository import states_of
from billing.subscriptions.tables import Subscription
from tests.simulation.diary import LONG_AGO

_ROWS_KEPT = 4
"""Enough for the longest time without a billing run."""
_FEW_NUMBERS, _NUMBERS_A_QUERY = 3, 500


class Row(NamedTuple):
    charge_on: date
    period: date
    period_end: date
    amount: int
    description: str


@dataclass(slots=True)
class Reading:
    at: datetime
    rows: list[Row]


class Schedules:
    def __init__(self, shop, runtime):
        self.readings = defaultdict(list)
        """By subscription, oldest first."""
        self.runs = []
        """When each round of the scheduler began and ended."""
        self._shop, self._runtime, self._clock = shop, runtime, runtime.clock
        self._looked_at, self._numbers, self._plans = LONG_AGO, set(), set()

    def note_request(self, msisdn):
        """Not every request gives an event."""
        self._numbers.add(msisdn)

    def note_price(self, plan):
        self._plans.add(plan)

    def note_restore(self):
        self._numbers.update(row["msisdn"] for row in self._shop.each("/v1/subscriptions"))

    def after_run(self, began_at):
        """A plan's price has reached its members by now."""
        self.runs.append((began_at, self._clock.now()))
        for plan in sorted(self._plans):
            self._numbers.update(row["msisdn"] for row in self._shop.each("/v1/subscriptions", plan=plan))
        self._plans.clear()
        self.read()

    def read(self):
        events = self._shop.each("/v1/events", page_size=20)
        for event in takewhile(
            lambda one: datetime.fromisoformat(one["timestamp"]) >= self._looked_at, events
        ):
            if event["type"].startswith("subscription.") or event["data"].get("subscription_id"):
                self._numbers.add(event["data"]["msisdn"])
            elif event["type"] == "hold.active" and event["data"]["reason"] == "mass_decline":
                declined = self._shop.get("/v1/payments", gateway=event["data"]["gateway"], status="failed")
                self._numbers.update(row["msisdn"] for row in declined["data"])
        self._looked_at, numbers, self._numbers = self._clock.now(), self._numbers, set()
        numbers = sorted(filter(None, numbers))
        read = self._ask_for if len(numbers) <= _FEW_NUMBERS else self._work_out
        for some in range(0, len(numbers), _NUMBERS_A_QUERY):
            for subscription_id, rows in read(numbers[some : some + _NUMBERS_A_QUERY]):
                self.readings[subscription_id].append(Reading(self._clock.now(), rows))

    def _ask_for(self, numbers):
        for msisdn in numbers:
            for row in self._shop.each("/v1/subscriptions", msisdn=msisdn):
                path = f"/v1/subscriptions/{row['id']}/schedule"
                yield row["id"], [] if row["status"] == "canceled" else _rows_of(self._shop.get(path))

    def _work_out(self, numbers):
        """By the function that the route calls. A request for each would take a quarter of a long run."""
        with self._runtime.db.read() as tx:
            rows = tx.where_in(Subscription, "msisdn", numbers)
        live = [row for row in rows if row.status != "canceled"]
        yield from ((row.id, []) for row in rows if row.status == "canceled")
        for row, state in zip(live, states_of(self._runtime, live), strict=True):
            yield row.id, _rows_of(state.schedule().model_dump(mode="json"))


def _rows_of(schedule):
    return [
        Row(*(date.fromisoformat(row[name]) for name in Row._fields[:3]), row["amount"], row["description"])
        for row in schedule["data"][:_ROWS_KEPT]
    ]
