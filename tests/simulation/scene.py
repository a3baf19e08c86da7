"""A site whose network and process can fail, with an agenda of what people will do."""

import heapq
import itertools
import random
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from unittest import mock

import requests

from tests.simulation.diary import Diary
from tests.simulation.network import Network
from tests.simulation.process import Process
from tests.simulation.schedules import Schedules
from tests.support.site import open_site

START = datetime(2027, 2, 15, 7, tzinfo=UTC)  # a month's end and the change to summer time lie ahead
VENDORS = {"strex": "target365", "link": "link", "steam": "steam"}
FEE_PERCENT = 7
_TRIES = 8

# One connection means no threads in the jobs, so that a seed repeats.
_ACCOUNT = {"connections": 1, "fees": [{"percent": FEE_PERCENT}]}
SETTINGS = {
    "merchants": {"acme": {"auto_reverse_up_to": 1000}, "rival": None},
    "gateways": dict.fromkeys(VENDORS, _ACCOUNT) | dict.fromkeys(["nth", "nrs", "rival-strex"]),
}


class Scene:
    def __init__(self, site, process, network, chance):
        self.site, self.process, self.network, self.chance = site, process, network, chance
        self.clock, self.sandbox, self.world = site.clock, site.sandbox, site.world
        self.shop, self.finance = Caller(site.shop), Caller(site.finance)
        self.diary, self.today = Diary(site.clock), site.runtime.local_day
        self.schedules = Schedules(self.shop, site.runtime)
        self.lost = {}
        """The payments and subscriptions that were made after a backup, as they were before its restore."""
        self.scheduler_is_down = False
        self._agenda = []
        self._order = itertools.count()

    def later(self, seconds, act):
        due = self.clock.now() + timedelta(seconds=seconds)
        heapq.heappush(self._agenda, (due, next(self._order), act))

    def clear_agenda(self):
        self._agenda.clear()

    def pass_time(self, *steps_in_seconds):
        """After each step, people, vendors and the scheduler do what has fallen due."""
        for seconds in steps_in_seconds:
            self.clock.advance(seconds=seconds)
            while self._agenda and self._agenda[0][0] <= self.clock.now():
                heapq.heappop(self._agenda)[2]()
            self.schedules.read()
            if self.scheduler_is_down:
                self.sandbox.tick()
            else:
                began_at = self.clock.now()
                self.process.work(self.sandbox.tick)
                self.schedules.after_run(began_at)

    def deck(self, cards):
        """Deals every card once before any comes again, so that even a short run meets them all."""
        while True:
            yield from self.chance.sample(cards, len(cards))


class Caller:
    """Repeats a request that got no answer, under the same Idempotency-Key."""

    def __init__(self, client):
        self.repeats = 0
        self.refusal = None
        """The `code` of the last one."""
        self._client = client

    def get(self, path, **query):
        return self.send("GET", path, params=query)

    def all(self, path, **query):
        return list(self.each(path, **query))

    def each(self, path, page_size=500, **query):
        """Newest first, a page at a time."""
        cursor = None
        while True:
            page = self.get(path, limit=page_size, cursor=cursor, **query)
            yield from page["data"]
            if not (cursor := page["next_cursor"]):
                return
            page_size = min(2 * page_size, 500)

    def send(self, method, path, key="unused", refusals=(), **options):
        response = self.request(method, path, key, refusals, **options)
        return response and response.json()

    def request(self, method, path, key="unused", refusals=(), **options):
        """None if it is refused with one of the statuses in `refusals`."""
        status = None
        for attempt in range(_TRIES):
            self.repeats += attempt > 0
            try:
                response = self._client.request(method, path, key, **options)
            except requests.ConnectionError:
                continue
            if response.ok:
                return response
            status = response.status_code
            if status not in (502, 503):
                break
        if status not in refusals:
            raise AssertionError(f"{method} {path} ended with {status and response.text}")
        self.refusal = response.json()["code"]
        return None

    def post(self, path, key="unused", refusals=(), **body):
        return self.send("POST", path, key, refusals, json=body)


@contextmanager
def open_scene(database_url, folder, seed, real_http=False, settings=SETTINGS):
    chance = random.Random(seed)
    process = Process(chance)
    settings = settings | {"stops_file": str(folder / "stops.log")}
    with (
        mock.patch("service.demo.stage.create_app", process.boot),
        # Real seconds must decide nothing, however busy the machine is.
        mock.patch("billing.gateways.pool.WAIT_SECONDS", None),
        open_site(database_url, folder, settings, START, seed) as site,
    ):
        network = Network(
            {site.url: process.serve, site.sandbox_url: site.sandbox.app}, real_http, site.clock.now
        )
        with network.connected():
            yield Scene(site, process, network, chance)
