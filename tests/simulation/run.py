"""A run: traffic in bad weather, then calm, an audit, finance's decisions, and a second audit."""

import hashlib
from collections import Counter
from contextlib import contextmanager
from datetime import datetime, time, timedelta

from structlog import DropEvent
from structlog.testing import capture_logs

from billing.payments.tables import Payment
from sandbox.statements import OSLO
from tests.simulation import auditor
from tests.simulation.appeal import Appeal
from tests.simulation.auditor_of_prices import price_of
from tests.simulation.brakes import Brakes
from tests.simulation.checkouts import Checkouts
from tests.simulation.crowd import Crowd
from tests.simulation.desk import Desk
from tests.simulation.finance import Finance
from tests.simulation.market import Market
from tests.simulation.members import Members
from tests.simulation.mistakes import Mistakes
from tests.simulation.prices import Prices
from tests.simulation.records import Records, grouped
from tests.simulation.scene import START, open_scene
from tests.simulation.subscribers import Subscribers
from tests.simulation.upkeep import Upkeep
from tests.simulation.weather import FAULT_RATE, Weather
from tests.support.site import DAY, HOUR

_DAYS = 50
_STEPS_OF_A_SHIFT = (0, 2, 10, 60, 130, 720)
# Mostly in the hours of renewals, but also at their end and at midnight.
_SHIFTS_START = (*(time(hour) for hour in range(8, 20)), time(19, 58), time(23, 58), time(2, 30))
_PROBLEMS_SHOWN = 10
"""Of each promise, so that a flood of one kind hides no other."""


class AuditError(AssertionError):
    def __init__(self, problems, figures=None):
        by_promise = grouped(problems, lambda problem: problem.partition(":")[0])
        counts = ", ".join(f"{len(own)} of {promise}" for promise, own in by_promise.items())
        shown = [problem for own in by_promise.values() for problem in own[:_PROBLEMS_SHOWN]]
        super().__init__("\n".join([f"{len(problems)} problem(s): {counts}", *shown]))
        self.broken_promises, self.figures = set(by_promise), figures or {}


class Run:
    def __init__(self, scene):
        self.scene = scene
        self.market, self.finance, self.weather = Market(scene), Finance(scene), Weather(scene)
        self.checkouts, self.appeal = Checkouts(scene), Appeal(scene, self.market)
        self.crowd = Crowd(scene, self.market, self.checkouts, self.appeal)
        self.members, self.upkeep = Members(scene, self.market), Upkeep(scene)
        self.desk, self.prices = Desk(scene), Prices(scene, self.upkeep)
        self.subscribers = Subscribers(scene, self.market, self.members, self.desk, self.crowd)
        self.mistakes = Mistakes(scene, self.members, self.crowd)
        self.brakes = Brakes(scene, self.market, self.members)
        self.records = None
        self._copies = scene.deck([False, True])
        self._slips = scene.deck([self.brakes.decline_many, self.brakes.bill_with_a_wrong_clock])
        self._deeds = scene.deck([self.crowd.act] * 2 + [self.subscribers.begin_a_life])

    def act(self):
        next(self._deeds)()

    def play(self, payments, on_progress=lambda _made: None):
        """Makes at least that many payments, in shifts with the clock jumping between them."""
        scene, chance = self.scene, self.scene.chance
        shifts = min(max(payments // 15, 12), 2 * _DAYS)
        # A short run needs higher rates to meet each kind of mishap.
        self.weather.worsen(
            crash_rate=max(0.004, min(0.02, 4 / payments)),
            stall_rate=shifts / max(payments, 180) / 15,
            fault_rate=max(FAULT_RATE, min(0.05, 15 / payments)),
        )
        for shift in range(1, shifts + 1):
            self.go_to(shift * _DAYS // shifts, chance.choice(_SHIFTS_START))
            if chance.random() < 0.7:
                scene.later(chance.choice([0, 0, 1, 10]), self.weather.begin_spell)
            for _ in range(max(payments * shift // shifts - self._made(), payments // shifts // 2)):
                scene.later(chance.choice([0, 0, 0, 1, 10]), self.act)
            if self.upkeep.backed_up_at is None:
                for _ in range(1 + (shifts > 20)):
                    scene.later(chance.choice([0, 10, 100]), self.mistakes.make_one)
                scene.later(chance.choice([0, 1, 10]), self.brakes.hold_something)
                scene.later(chance.choice([0, 1, 10, 100]), self.appeal.change_by_chance)
                if shift % max(shifts // 8, 2) == 0:
                    scene.later(chance.choice([0, 0, 10]), next(self._slips))
                # Most come early, so that there is time for their notice to run out.
                if shift % max(shifts // (20 if 3 * shift < shifts else 8), 1) == 0:
                    scene.later(100, self.prices.change_one)
            scene.pass_time(*_STEPS_OF_A_SHIFT)
            self._end_shift(shift, shifts)
            on_progress(self._made())
        self.brakes.release_all()
        while self._made() < payments:
            self.crowd.act()

    def _end_shift(self, shift, shifts):
        """Erasures and restores read the whole database, so their number does not grow with the run."""
        chance, is_finance_day = self.scene.chance, shift % (shifts // 5) == 0
        if self.upkeep.backed_up_at and (is_finance_day or shift == shifts or chance.random() < 0.6):
            self.restore()
        if shift % max(shifts // 10, 3) == 0:
            leavers = self.subscribers.leavers[-200:]
            if erased := next(filter(self.upkeep.erase, chance.sample(leavers, min(len(leavers), 5))), None):
                self.subscribers.come_back(erased)
        if is_finance_day and shift < shifts:
            self.mistakes.undo_all()
            self.brakes.release_all()
            self.finance.work()
            self.finance.close_last_month()
            if shift // (shifts // 5) % 2:
                self.upkeep.back_up(as_snapshot=next(self._copies))

    def restore(self):
        """With the steps that the manual gives."""
        self.desk.go_on_after_restore(since=self.upkeep.restore())
        self.finance.import_statements()

    def go_to(self, day_number, local_time):
        day = START.date() + timedelta(days=day_number)
        self.scene.clock.wait_until(datetime.combine(day, local_time, OSLO))

    def settle_and_audit(self):
        scene = self.scene
        self.weather.clear()
        self.mistakes.undo_all()
        self.brakes.release_all()
        scene.clear_agenda()
        scene.process.in_mid_call.clear()
        # Renewals go on meanwhile, so each wait ends with time for those to finish.
        for _ in range(5):
            self._wait_a_day()
        self._audit(auditor.ONCE_CALM)
        for _ in range(3):
            self.finance.work()
            # After a restore a retry is asked about for a minute, and a jump of hours would strand it.
            scene.pass_time(2, 70, 10, 2 * HOUR, 10, 10, 300)
        self._audit(auditor.ONCE_DECIDED)

    def _wait_a_day(self):
        self.scene.world.subscribers.fates.clear()
        self.brakes.mend()
        self.go_to((self.scene.clock.now() + timedelta(seconds=DAY) - START).days, time(10))
        self.scene.pass_time(0, 10, 10, 10, 300)

    def _audit(self, checks):
        self.records = None  # so that two never fill the memory at once
        self.records = Records(self)
        if problems := self.scene.process.server_errors + auditor.audit(self.records, checks):
            raise AuditError(problems, self.figures())

    def _made(self):
        with self.scene.site.runtime.db.read() as tx:
            return tx.count(Payment)

    def figures(self):
        """What the run really exercised, by kind."""
        records, scene = self.records, self.scene
        payments, subscriptions = records.payments.values(), records.subscriptions.values()
        reversals = [own[0] for own in records.reversals.values()]
        renewals = sum(bool(paid.is_renewal) for life in records.lives for paid in life.paid)
        return {
            "payments": Counter(row["status"] for row in payments),
            "charges": Counter(
                f"{row['gateway']} {row['method']}" for row in payments if records.charges_of(row)
            ),
            "renewals": Counter(row["status"] for row in payments if records.is_renewal(row)),
            "renewals paid": Counter(
                {"as scheduled": records.renewals_compared, "excused": renewals - records.renewals_compared}
            ),
            "subscriptions": Counter(row["consent"] for row in subscriptions),
            "cancellations": Counter(row["cancel_reason"] for row in subscriptions if row["cancel_reason"]),
            **{name: +counts for name, counts in sorted(scene.diary.counts.items())},
            "held by itself": Counter(
                hold.scope["gateway"] for hold in records.holds.all if hold.spares_orders
            ),
            "renewals held": Counter(waited=records.renewals_that_waited),
            "after a cancel": Counter(records.payments[key]["status"] for key in records.canceled)
            + Counter({"lost in a restore": len(scene.diary.cancels) - len(records.canceled)}),
            "reversals": Counter(row["reason"] for row in reversals),
            "refunds": Counter(
                "by hand" if row["reference"] else "by gateway"
                for row in reversals
                if row["status"] == "completed"
            ),
            "offers": Counter(
                name for row in subscriptions for name in ("trial_ends_on", "intro_amount") if row[name]
            ),
            "price notices": Counter(row["price_notice"] for row in subscriptions if row["price_notice"]),
            "prices paid": Counter(
                _kind_of_price(life, paid) for life in records.lives for paid in life.paid
            ),
            "faults": +scene.world.faults.injected,
            "spells": self.weather.spells,
            "mishaps": Counter({" ".join(kind): count for kind, count in scene.process.mishaps.items()}),
            "repeated requests": Counter(merchant=scene.shop.repeats, finance=scene.finance.repeats),
            "cases": Counter(case["kind"] for case in records.cases),
            "statements": Counter(row["gateway"] for row in records.statements),
            "closed months": Counter(f"{month:%Y-%m}" for month in self.finance.closed_months),
        }

    def fingerprint(self):
        """Of the vendors' books and of every payment, with their ids and times."""
        outcome = self.scene.world.books, self.records.payments
        without_port = repr(outcome).replace(self.scene.site.sandbox_url, "")
        return hashlib.sha256(without_port.encode()).hexdigest()[:16]


def _kind_of_price(life, paid):
    price, agreed = price_of(paid), [consent.price for consent in life.consents]
    if price == life.service.intro_price:
        return "introductory"
    return "as agreed" if price in agreed else "raised" if price > max(agreed, default=0) else "lowered"


@contextmanager
def no_exception_logged():
    """The service survives a fault of its own by logging it, and that must not pass unseen."""

    def drop_the_rest(_logger, _level, entry):
        if not entry.get("exc_info"):
            raise DropEvent
        return entry

    with capture_logs([drop_the_rest]) as entries:
        yield
    if logged := [f"logged: {entry}" for entry in entries]:
        raise AuditError(logged)


def command_for(options, database_url, real_http):
    options += " --database postgresql" * database_url.startswith("postgresql") + " --real-http" * real_http
    return f"python -m tests.simulation {options}"


def simulate(database_url, folder, seed, payments, real_http=False, **options):
    try:
        with open_scene(database_url, folder, seed, real_http) as scene, no_exception_logged():
            run = Run(scene)
            run.play(payments, **options)
            run.settle_and_audit()
    except Exception as error:
        command = command_for(f"--seed {seed} --payments {payments}", database_url, real_http)
        error.add_note(f"Seed {seed} failed. Repeat it: {command}")
        raise
    return run
