"""A move-in: the sandbox's old system bills until a cut-over day, on which the service takes over."""

import csv
import io
import random
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from unittest import mock

from billing.subscriptions.imports.batches import ImportOptions
from billing.subscriptions.imports.members import Importer
from billing.tabular.columns import Hints
from reconciler.statements.store import batches, evidence_and_cases
from sandbox.old_system import SHORT_NUMBERS
from sandbox.statements import OSLO, statement_csv
from tests.simulation import auditor_of_move_in
from tests.simulation.finance import Finance
from tests.simulation.process import Mishap
from tests.simulation.run import AuditError, command_for, no_exception_logged
from tests.simulation.scene import SETTINGS, START, VENDORS, open_scene
from tests.simulation.weather import Weather
from tests.support.site import HOUR

MEMBERS = 28
DAY = timedelta(days=1)
_DAYS_AFTER = 36
"""So that each member has a billing day after the cut-over, also once a late old system is off."""
_BATCH = 8
"""So that a small statement is adopted in several commits too."""


@dataclass(frozen=True)
class Plan:
    gateway: str
    cut_over: date
    days_late: int
    """How long after the cut-over the old system goes on charging."""
    books_start_on: date | None = None

    @classmethod
    def of(cls, seed):
        """Any three seeds in a row have each gateway once."""
        chance = random.Random(f"plan {seed}")
        return cls(
            list(VENDORS)[seed % len(VENDORS)],
            START.date() + chance.randint(3, 48) * DAY,
            chance.choice([0, 1, 2, 3, 5]),
            chance.choice([None, START.date().replace(day=1)]),
        )


class MoveIn:
    def __init__(self, scene, plan):
        self.scene, self.plan, self.vendor = scene, plan, VENDORS[plan.gateway]
        self.finance, self.weather, self.old = Finance(scene), Weather(scene), scene.sandbox.old_system
        self.stops = {}
        """When each number first asked for an end, whoever heard it."""
        self.first_days = {}
        """Each number's next charge in the first member file that had it."""
        self.counts = Counter()
        self._chance, self._on_statements, self._stated_until = scene.chance, set(), date.min
        self.old.start(self.vendor, MEMBERS, months=2, off_from=plan.cut_over + plan.days_late * DAY)

    def play(self):
        scene, plan, chance = self.scene, self.plan, self._chance
        self.weather.worsen(crash_rate=0.01, stall_rate=0)
        self.import_members()
        last_file_on = self.old.off_from + chance.randint(0, 4) * DAY
        while (today := scene.today()) < plan.cut_over + _DAYS_AFTER * DAY:
            deeds = [deed for deed, rate in self._rates(today).items() if chance.random() < rate]
            for deed in chance.sample(deeds, len(deeds)):
                deed()
            scene.pass_time(0, 10)
            if today in (plan.cut_over - DAY, last_file_on):
                self.import_members()
            # Before or after the old system's hour.
            self.go_to(today + DAY, chance.choice([8, 8, 10, 15, 19]))

    def _rates(self, today):
        """Of each deed, a day."""
        rates = {self.text_stop: 0.07, self.tell_support_to_stop: 0.03, self.adopt_late_statement: 0.1}
        if today < self.old.off_from:
            rates |= {self.import_members: 0.1, self.charge_again: 0.1}
        return rates | ({self.join_old_system: 0.15} if today < self.plan.cut_over else {})

    def go_to(self, day, hour):
        self.scene.clock.wait_until(datetime.combine(day, time(hour), OSLO))
        self.scene.sandbox.tick()

    def text_stop(self):
        msisdn = self._someone()
        self.stops[msisdn] = self.scene.diary.turn_of(msisdn)
        self.scene.sandbox.text(msisdn, SHORT_NUMBERS[self.vendor], "STOPP")
        stopped_at = self.old.members[msisdn].stopped_at
        self.counts[f"stops heard by the {'old system' if stopped_at else 'service'}"] += 1
        if stopped_at and self._chance.random() < 0.3:  # or else the next member file tells
            self.scene.shop.post(f"/v1/subscribers/{msisdn}/stop", sent_at=stopped_at.isoformat())

    def tell_support_to_stop(self):
        """Nobody tells the old system, which goes on charging."""
        msisdn = self._someone()
        self.stops[msisdn] = self.scene.diary.turn_of(msisdn)
        self.scene.shop.post(f"/v1/subscribers/{msisdn}/stop")
        self.counts["stops that the old system missed"] += 1

    def join_old_system(self):
        prefix = "+358407" if self.vendor == "steam" else "+4798"
        day = self._chance.choice([self._chance.randint(1, 28), 29, 30, 31])
        self.old.add(f"{prefix}{len(self.old.members):06}", day)
        self.counts["newcomers"] += 1

    def charge_again(self):
        """Only for days that the service knows of, and not so late that it would pay the next period."""
        since = self.scene.today() - 20 * DAY
        paid = {
            booking.msisdn
            for booking in self.scene.world.books
            if booking.at.astimezone(OSLO).date() >= max(since, self.first_days.get(booking.msisdn, date.max))
        }
        if numbers := sorted(paid - set(self.stops)):
            self.old.charge(self._chance.choice(numbers))
            self.counts["second charges"] += 1

    def _someone(self):
        return self._chance.choice([msisdn for msisdn in self.old.members if msisdn not in self.stops])

    def import_members(self):
        content, runtime = self.old.member_csv(), self.scene.site.runtime
        options = ImportOptions("acme", self.plan.gateway, None, "members.csv", "Finance", update=True)
        self.scene.process.command(lambda: Importer(runtime, io.BytesIO(content), Hints(), options).run())
        for row in csv.DictReader(io.StringIO(content.decode())):
            self.first_days.setdefault(row["msisdn"], date.fromisoformat(row["next_charge_on"]))
        self.counts["member files"] += 1

    def adopt_late_statement(self):
        with self._crash_halfway():
            self.adopt_statement(self.scene.today() - self._chance.choice([1, 1, 3, 10, 20]) * DAY)

    @contextmanager
    def _crash_halfway(self):
        """Once some of the statement's charges are payments, and others are still to be."""
        process, apply_some, steps = self.scene.process, batches.apply_some, []
        weather, last_step = process.mishap_at, self._chance.choice([2, 2, 3])

        def count_step(*arguments):
            steps.append(apply_some(*arguments))
            return steps[-1]

        def mishap_at(boundary):
            if len(steps) < last_step:
                return weather(boundary)
            process.mishap_at = weather
            self.counts["crashes in an adoption"] += 1
            return Mishap.CRASH

        with (
            mock.patch.object(process, "mishap_at", mishap_at),
            mock.patch.object(batches, "apply_some", count_step),
        ):
            yield

    def adopt_statement(self, last_day, first_day=None):
        """By default it overlaps the one before by a day."""
        first_day = first_day or min(self._stated_until, last_day)
        content = statement_csv(self.scene.world, self.vendor, first_day, last_day)
        if not (lines := content.decode("utf-8-sig").splitlines()[1:-1]):
            return
        self._on_statements.update(line.partition(";")[0] for line in lines)
        query = {"gateway": self.plan.gateway, "adopt": "true"}
        self.scene.finance.send("POST", "/v1/statements", params=query, data=content)
        self._stated_until = max(self._stated_until, last_day)
        self.counts["statements"] += 1

    def settle_and_audit(self):
        scene = self.scene
        self.weather.clear()
        for _ in range(4):
            self.go_to(scene.today() + DAY, 10)
            scene.pass_time(0, 10, 10, 300)
        self.adopt_statement(scene.today())
        for case in scene.finance.all("/v1/cases", status="open", kind="billing_unknown"):
            outcome = "billed" if case["payment_id"] in self._on_statements else "not_billed"
            scene.finance.post(f"/v1/cases/{case['id']}/resolve", note="By the statement", outcome=outcome)
        scene.pass_time(2, 10)
        # A line that could have been one of those payments is adopted only now.
        self.adopt_statement(scene.today(), date.min)
        self._audit(auditor_of_move_in.ONCE_CALM)
        for _ in range(2):
            self.finance.work_off_reversals()
            scene.pass_time(2, 2 * HOUR, 10)
        self._audit(auditor_of_move_in.ONCE_DECIDED)

    def _audit(self, checks):
        self.bills = bills = auditor_of_move_in.Bills(self)
        problems = [f"{check.__name__}: {line}" for check in checks for line in check(bills)]
        if problems := self.scene.process.server_errors + problems:
            raise AuditError(problems)

    def figures(self):
        """What the run really exercised."""
        charges = self.bills.charges
        return +self.counts + Counter(
            {
                "charges by the old system": sum(one.is_old for one in charges),
                "charges by the service": sum(not one.is_old for one in charges),
                "periods paid to both": sum(
                    len({one.is_old for one in own}) > 1 for own in self.bills.by_period.values()
                ),
                "refunds": sum(one.is_refunded for one in charges),
                "mishaps": self.scene.process.mishaps.total(),
            }
        )


@contextmanager
def open_move_in(database_url, folder, seed, plan, real_http=False):
    account = SETTINGS["gateways"][plan.gateway] | {"observe_until": plan.cut_over}
    account |= {"books_start_on": plan.books_start_on} if plan.books_start_on else {}
    merchant = SETTINGS["merchants"]["acme"] | {"default_gateway": plan.gateway}
    settings = {
        "merchants": SETTINGS["merchants"] | {"acme": merchant},
        "gateways": dict.fromkeys(SETTINGS["gateways"]) | {plan.gateway: account},
    }
    with (
        open_scene(database_url, folder, seed, real_http, settings) as scene,
        mock.patch.object(evidence_and_cases, "BATCH", _BATCH),
        no_exception_logged(),
    ):
        yield MoveIn(scene, plan)


def simulate_move_in(database_url, folder, seed, real_http=False):
    plan = Plan.of(seed)
    try:
        with open_move_in(database_url, folder, seed, plan, real_http) as move:
            move.play()
            move.settle_and_audit()
    except Exception as error:
        command = command_for(f"--move-ins 1 --seed {seed}", database_url, real_http)
        error.add_note(f"Seed {seed} failed, with {plan}. Repeat it: {command}")
        raise
    return move
