"""Two nodes do all that takes locks, to the same members at the same time."""

import os
import random
import time
from collections import Counter
from contextlib import closing, suppress
from datetime import timedelta
from functools import partial

import pytest
import sqlalchemy as sa

from billing.cases.tables import Case
from billing.errors import Conflict, InvalidInput, Unavailable
from billing.holds.tables import Hold, HoldStatus
from billing.messages.tables import Message
from billing.payments.cases import Resolution, resolve_case, undo_resolution
from billing.payments.creating import create_payment
from billing.payments.intents import PaymentRequest
from billing.payments.tables import Payment, PaymentStatus
from billing.reversals import decisions
from billing.reversals.bulk import BulkReversal
from billing.reversals.tables import Reversal
from billing.subscriptions.changes import cancel_subscription
from billing.subscriptions.holds import Holder, HoldRequest, release_hold, request_hold
from billing.subscriptions.imports.batches import undo_import
from billing.subscriptions.plans.price_changes import PriceRequest, change_price, withdraw_price
from billing.subscriptions.schemas import StopRequest, SubscriptionRequest
from billing.subscriptions.signups import create_subscription
from billing.subscriptions.stops import record_stop
from billing.subscriptions.tables import MemberImport, Plan, PriceChange, Subscription
from sandbox.subscribers import Fate
from service.jobs import all_jobs
from service.wiring import new_runtime
from tests.faults.load import ROUNDS
from tests.faults.lock_watch import LockWatch
from tests.support.members import SHORT_NUMBERS, import_id, import_members, put_plan
from tests.support.processes import eventually
from tests.support.site import PAYMENT, at_once

pytestmark = pytest.mark.only_on("postgresql")

SEED = int(os.environ.get("RACE_SEED", "1"))
MONTHS = 1 + ROUNDS
NUMBERS = [f"+4791{index:06}" for index in range(120)]
PLANS = {
    "avis": ("strex", "monthly", 30),
    "blad": ("link", "yearly", 120),
    "ukeblad": ("link", "yearly", 70),
    "bok": ("link", "monthly", 20),
}
"""Each with its members. Most numbers have several, so that two accounts' jobs meet on them."""
FATES = [
    *[Fate.BILLED] * 6,
    *(Fate.NO_FUNDS, Fate.BARRED, Fate.NO_SUCH_SUBSCRIBER),
    *(Fate.BILLED_NOT_DELIVERED, Fate.CONTRADICTORY, Fate.OTHER_PRICE),
]
LANES = [
    ("renewals", "charge calls"),
    ("callbacks", "payment checks", "rejections judged"),
    ("prices changed", "subscribers told", "message calls", "reversal checks", "consents ended"),
]
FINANCE = Holder("Kari")


class Person:
    """Each method is one thing that people and merchants do, to something chosen by chance."""

    def __init__(self, site, runtime, seed):
        self.site, self.runtime, self.chance = site, runtime, random.Random(seed)

    def some(self, model, *where):
        """None or one, of the newest, since those are what the jobs are busy with."""
        with self.runtime.db.read() as tx:
            rows = tx.all(model, *where, order_by=[model.c.created_at.desc()], limit=20)
        return self.chance.sample(rows, min(1, len(rows)))

    def number(self):
        return self.chance.choice(NUMBERS)

    def stop(self):
        """Some were sent before the last charge, which is then due back."""
        sent_at = self.runtime.clock.now() - timedelta(days=self.chance.choice([0, 1, 32]))
        for row in self.some(self.chance.choice([Payment, Message])):
            asked = StopRequest(sent_at=sent_at.isoformat(), plan=self.chance.choice([None, *PLANS]))
            record_stop(self.runtime, "acme", row.msisdn, asked)

    def text_stop(self):
        for short_number in SHORT_NUMBERS.values():
            self.site.sandbox.text(self.number(), short_number, "STOPP AVIS")

    def cancel(self):
        for row in self.some(Subscription, Subscription.c.msisdn == self.number()):
            cancel_subscription(self.runtime, row.id)

    def sign_up(self):
        terms = {"plan": self.chance.choice(list(PLANS)), "msisdn": self.number()}
        terms["consent"] = self.chance.choice(["sms", "existing"]) if terms["plan"] == "avis" else "existing"
        create_subscription(self.runtime, "acme", self.runtime.new_id(), SubscriptionRequest(**terms))

    def pay(self):
        request = PaymentRequest(**PAYMENT | {"msisdn": self.chance.choice(NUMBERS[:4])})
        create_payment(self.runtime, "acme", self.runtime.new_id(), request)

    def undo_an_import(self):
        for made in self.some(MemberImport, MemberImport.c.id.in_(self.site.wrong_imports)):
            undo_import(self.runtime, made, "Kari", "The wrong file")

    def change_a_price(self):
        """The last amount is unusual, and so is held."""
        amount = self.chance.choice([5000, 7000, 12_000, 15_000, 100])
        asked = PriceRequest(amount=amount, starts_on=str(self.runtime.local_day()), existing=True)
        for plan in self.some(Plan, Plan.c.id == "bok"):
            change_price(self.runtime, plan, asked)

    def withdraw_a_price(self):
        for change in self.some(PriceChange, PriceChange.c.withdrawn_at.is_(None)):
            withdraw_price(self.runtime, change.id)

    def ask_for_a_reversal(self):
        for payment in self.some(Payment, Payment.c.status == PaymentStatus.BILLED):
            decisions.request_reversal(self.runtime, payment.id, "Kari", None)

    def decide_a_reversal(self):
        decide = self.chance.choice([decisions.approve_reversal, decisions.dismiss_reversal])
        for reversal in self.some(Reversal):
            decide(self.runtime, reversal.id, "Kari", None)

    def refund_by_hand_and_undo(self):
        for reversal in self.some(Reversal, Reversal.c.status == "manual"):
            decisions.complete_reversal(self.runtime, reversal.id, "Bank 1", "Kari", None)
            decisions.undo_completion(self.runtime, reversal.id, "Kari", "It was not paid")

    def reverse_in_bulk(self):
        bulk = BulkReversal(self.runtime, [Payment.c.msisdn.in_(self.chance.sample(NUMBERS, 3))])
        bulk.run(bulk.preview().count, "Kari", "Our mistake", FINANCE.role)

    def decide_a_case(self):
        for case in self.some(Case, Case.c.status == "open"):
            outcome = self.chance.choice(["billed", "not_billed"]) if case.payment_id else None
            resolve_case(self.runtime, case.id, Resolution(note="Asked", outcome=outcome), "Kari")

    def undo_a_decision(self):
        for case in self.some(Case, Case.c.resolved_by == "Kari"):
            undo_resolution(self.runtime, case.id, "Kari", "Too quick")

    def hold_and_release(self):
        scope = self.chance.choice([{"msisdn": self.number()}, {"plan": "avis"}, {}])
        request_hold(self.runtime, HoldRequest(note="Wait", **scope), FINANCE)
        with self.runtime.db.read() as tx:
            active = tx.all(Hold, Hold.c.status == HoldStatus.ACTIVE)
        for hold in active:
            release_hold(self.runtime, hold, "Go on", FINANCE)

    def acts(self):
        acts = [
            *(self.stop, self.stop, self.text_stop, self.cancel, self.sign_up, self.sign_up, self.pay),
            *(self.undo_an_import, self.change_a_price, self.withdraw_a_price, self.hold_and_release),
            *(self.ask_for_a_reversal, self.decide_a_reversal, self.refund_by_hand_and_undo),
            *(self.reverse_in_bulk, self.decide_a_case, self.undo_a_decision),
        ]
        return self.chance.sample(acts, len(acts))


def add_members(site):
    """Yields the ids of the imports that have ten members."""
    chance = random.Random(SEED)
    site.world.subscribers.fates |= {number: chance.choice(FATES) for number in NUMBERS}
    for plan, (gateway, interval, count) in PLANS.items():
        put_plan(site, plan, description=plan.title(), gateway=gateway, interval=interval, text="Takk")
        # Shuffled, so that ids and numbers go in different orders.
        rows = [f"{number},{site.runtime.local_day()}" for number in chance.sample(NUMBERS, count)]
        for part in (rows[:10], rows[10:]):
            printed = import_members(site, *part, options=["--plan", plan], headings="msisdn,next_charge_on")
            if len(part) == 10:
                yield import_id(printed)


def race(site, nodes, month):
    """Until renewals and reports have been dealt with, and each person has then done each thing once."""
    done, people = Counter(), [Person(site, node, f"{SEED} {month} {at}") for at, node in enumerate(nodes)]
    busy = set(people)

    def attempt(step):
        # A deadlock's victim is told that the database is unavailable.
        with suppress(Conflict, InvalidInput, Unavailable):
            return step()

    def run_jobs(runtime, names):
        jobs = [job for job in all_jobs(runtime) if job.name in names and job.lane in ("", "strex", "link")]
        while busy:
            for job in jobs:
                done.update({job.name: attempt(job.run) or 0})
            time.sleep(0.4)

    def run_vendors():
        while busy:
            site.clock.advance(seconds=1)
            site.sandbox.tick()
            time.sleep(0.1)

    def run_person(person):
        try:
            for act in person.acts() if month else ():
                attempt(act)
            eventually(lambda: done["renewals"] and done["callbacks"], "renewals and reports")
            for act in person.acts():
                attempt(act)
        finally:
            busy.remove(person)

    threads = [run_vendors, *(partial(run_person, person) for person in people)]
    threads += [partial(run_jobs, runtime, names) for runtime in nodes for names in LANES]
    at_once(len(threads), lambda index: threads[index]())
    return done


def test_two_nodes_that_race_on_the_same_members_never_deadlock(start, databases, database_url, monkeypatch):
    server, name = databases.postgresql, sa.make_url(database_url).database
    for setting in ("deadlock_timeout = '100ms'", "lc_messages = 'C'"):
        server.run(f"ALTER DATABASE {name} SET {setting}")
    log = server.folder / "log"
    earlier = len(log.read_text())
    acme = {"limits": {"count": 3}, "max_amount": 100_000}
    site = start({"merchants": {"acme": acme}}, seed=SEED)
    imports = list(add_members(site))

    done = Counter()
    with closing(new_runtime(site.runtime.settings, site.clock, SEED + 1)) as other:
        watch = LockWatch(monkeypatch, nodes := [site.runtime, other])
        for month in range(MONTHS):
            site.wrong_imports = imports[:month]  # each has been charged by the time that it is undone
            done += race(site, nodes, month)
            site.clock.advance(days=31)

    said = log.read_text()[earlier:]
    assert not watch.inversions, "\n".join(sorted(watch.inversions))
    assert said.count("deadlock detected") == 0, said
    assert all(done[name] for name in ("renewals", "callbacks", "message calls"))
    assert max(Counter(one.reference for one in site.world.books if one.amount > 0).values()) == 1
    assert site.ledger_problems() == []
