"""A run: traffic in bad weather, then calm, an audit, finance's decisions, and a second audit."""

import hashlib
from collections import Counter
from contextlib import contextmanager
from datetime import datetime, time, timedelta

from structlog.testing import capture_logs

from billing.payments.tables import Payment
from sandbox.statements import OSLO
from tests.simulation import auditor
from tests.simulation.crowd import Crowd
from tests.simulation.finance import Finance
from tests.simulation.market import Market
from tests.simulation.records import Records
from tests.simulation.scene import START, open_scene
from tests.simulation.weather import FAULT_RATE, Weather
from tests.support.site import DAY, HOUR

_DAYS = 50
_STEPS_OF_A_SHIFT = (0, 2, 10, 60, 130, 720)
# Mostly in the hours of renewals, but also at their end and at midnight.
_SHIFTS_START = (*(time(hour) for hour in range(8, 20)), time(19, 58), time(23, 58), time(2, 30))
_PROBLEMS_SHOWN = 20


class AuditError(AssertionError):
    def __init__(self, problems):
        super().__init__("\n".join([f"{len(problems)} problem(s)", *problems[:_PROBLEMS_SHOWN]]))
        self.broken_promises = {problem.partition(":")[0] for problem in problems}


class Run:
    def __init__(self, scene):
        self.scene = scene
        self.market, self.finance, self.weather = Market(scene), Finance(scene), Weather(scene)
        self.crowd = Crowd(scene, self.market)
        self.records = None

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
                scene.later(chance.choice([0, 0, 0, 1, 10]), self.crowd.act)
            scene.pass_time(*_STEPS_OF_A_SHIFT)
            if shift % (shifts // 5) == 0 and shift < shifts:
                self.finance.work()
                self.finance.close_last_month()
            on_progress(self._made())
        while self._made() < payments:
            self.crowd.act()

    def go_to(self, day_number, local_time):
        day = START.date() + timedelta(days=day_number)
        self.scene.clock.wait_until(datetime.combine(day, local_time, OSLO))

    def settle_and_audit(self):
        scene = self.scene
        self.weather.clear()
        scene.clear_agenda()
        # Renewals go on meanwhile, so each wait ends with time for those to finish.
        for _ in range(5):
            self._wait_a_day()
        self._audit(auditor.ONCE_CALM)
        for _ in range(3):
            self.finance.work()
            scene.pass_time(2, 2 * HOUR, 10, 10, 300)
        self._audit(auditor.ONCE_DECIDED)

    def _wait_a_day(self):
        self.scene.world.subscribers.fates.clear()
        self.go_to((self.scene.clock.now() + timedelta(seconds=DAY) - START).days, time(10))
        self.scene.pass_time(0, 10, 10, 10, 300)

    def _audit(self, checks):
        self.records = Records(self.scene.site, self.finance, self.market.cancellations)
        if problems := self.scene.process.server_errors + auditor.audit(self.records, checks):
            raise AuditError(problems)

    def _made(self):
        with self.scene.site.runtime.db.read() as tx:
            return tx.count(Payment)

    def figures(self):
        """What the run really exercised, by kind."""
        records, scene = self.records, self.scene
        payments, subscriptions = records.payments.values(), records.subscriptions.values()
        reversals = [own[0] for own in records.reversals.values()]
        return {
            "payments": Counter(row["status"] for row in payments),
            "charges": Counter(
                f"{row['gateway']} {row['method']}" for row in payments if records.charges_of(row)
            ),
            "renewals": Counter(row["status"] for row in payments if records.is_renewal(row)),
            "subscriptions": Counter(row["consent"] for row in subscriptions),
            "cancellations": Counter(row["cancel_reason"] for row in subscriptions if row["cancel_reason"]),
            "inbound messages": Counter(message["kind"] for message in records.inbound),
            "reversals": Counter(row["reason"] for row in reversals),
            "refunds": Counter(
                "by hand" if row["reference"] else "by gateway"
                for row in reversals
                if row["status"] == "completed"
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


@contextmanager
def no_exception_logged():
    """The service survives a fault of its own by logging it, and that must not pass unseen."""
    with capture_logs() as entries:
        yield
    if logged := [f"logged: {entry}" for entry in entries if entry.get("exc_info")]:
        raise AuditError(logged)


def simulate(database_url, folder, seed, payments, real_http=False, **options):
    try:
        with open_scene(database_url, folder, seed, real_http) as scene, no_exception_logged():
            run = Run(scene)
            run.play(payments, **options)
            run.settle_and_audit()
    except Exception as error:
        command = f"python -m tests.simulation --seed {seed} --payments {payments}"
        command += " --database postgresql" * database_url.startswith("postgresql")
        command += " --real-http" * real_http
        error.add_note(f"Seed {seed} failed. Repeat it: {command}")
        raise
    return run
