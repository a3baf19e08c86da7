"""Whatever is done to a subscription, its schedule is what the phone is then charged.

Each seed is a story of some members on shared plans. `SCHEDULE_SEEDS=0:200` tells more of them.
"""

import os
import random
import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import pytest

from billing.messages.tables import Message
from billing.payments.tables import Payment
from billing.subscriptions.tables import ConsentEvent, Subscription
from billing.webhooks.tables import Event
from sandbox.subscribers import Fate
from tests.support.members import on_plan, put_plan

SEEDS = range(*map(int, os.environ.get("SCHEDULE_SEEDS", "0:2").split(":")))
MEMBERS, EVENTFUL_DAYS, LAST_CHARGE_DAYS = 6, 50, 6
# A price's last digit names its plan, so that a charge with one plan's text and another's price shows.
PLANS = {
    "uke": {"amount": 2901, "interval": "weekly"},
    "avis": {"amount": 9902, "interval": "monthly"},
    "pluss": {"amount": 29903, "interval": "monthly", "intro": {"amount": 103, "periods": 2}},
    "serie": {"amount": 1904, "interval": "weekly", "trial_days": 10, "intro": {"amount": 504, "periods": 3}},
    "kvartal": {"amount": 24905, "interval": "quarterly", "trial_days": 20},
    "helaar": {"amount": 99006, "interval": "yearly"},
}
CHARGE = ("charge_on", "period", "period_end", "amount", "description")
_RISE = re.compile(r"Fra (?P<day>[\d.]+) koster (?P<name>\w+) (?P<price>[\d ,]+) kr")


@dataclass
class Member:
    msisdn: str
    path: str
    plan: str
    promised: list = field(default_factory=list)
    """What is left of the schedule that was given after the last thing that happened."""
    payments: set = field(default_factory=set)
    texts_read: int = 0


class Story:
    def __init__(self, site, seed):
        self.site, self.chance, self.seen = site, random.Random(seed), Counter()
        self.members, self.price_changes, self.books_read = [], [], 0
        for name, terms in PLANS.items():
            put_plan(site, name, description=name.title(), **terms)
        for number, plan in enumerate(self.chance.choices(list(PLANS), k=MEMBERS)):
            first = {} if "trial_days" in PLANS[plan] else {"next_charge_on": self.day(0, 1, 4, 20)}
            made = on_plan(site, plan, msisdn=f"+479100000{number}", **first)
            self.members.append(member := Member(made["msisdn"], f"/v1/subscriptions/{made['id']}", plan))
            self.promise(member)

    @property
    def today(self):
        return self.site.runtime.local_day()

    def day(self, *days_ahead):
        return str(self.today + timedelta(self.chance.choice(days_ahead)))

    def price(self, plan):
        usual = PLANS[plan]["amount"]
        return int(usual * self.chance.choice([0.4, 0.8, 1, 1, 1.2, 1.5])) // 10 * 10 + usual % 10

    def note(self, *what):
        """Pytest shows these on a failure."""
        print(f"{self.site.clock.now().astimezone(self.site.runtime.settings.timezone):%F %H}h", *what)

    def tell(self):
        deeds = [self.set_amount, self.change_plan] * 3 + [self.pause, self.resume, self.move_day] * 2
        deeds += [self.set_plans_price, self.withdraw_plans_price, self.refund, self.empty_or_top_up] * 2
        self.bill()
        for _ in range(EVENTFUL_DAYS):
            day = self.today + timedelta(1)
            for hour in (7, 8, 14, 21):  # before, in and after the hours of renewals
                self.go_to(day, hour)
                member, count = self.chance.choice(self.members), self.chance.choice([0] * 12 + [1, 1, 2, 3])
                for deed in self.chance.choices(deeds, k=count):
                    deed(member)
                if hour == 8 or (hour == 14 and count):
                    self.bill()
        for member in self.members:
            self.site.world.subscribers.fates.pop(member.msisdn, None)
        for _ in range(LAST_CHARGE_DAYS):
            days = [one.promised[0]["charge_on"] for one in self.members if one.promised]
            for day in self.days_up_to(date.fromisoformat(min(days, default=str(self.today)))):
                self.go_to(day, 8)
                self.bill()
        for member in self.members:
            self.check_promise_stands(member)

    def days_up_to(self, last):
        """Tomorrow sends the notices of this evening. A charge that is due too soon shows on the eve."""
        days = {self.today + timedelta(1), last - timedelta(1), last}
        return sorted(day for day in days if day > self.today)

    def go_to(self, day, hour):
        self.site.clock.wait_until(datetime.combine(day, time(hour), self.site.runtime.settings.timezone))

    def set_amount(self, member):
        self.ask(member, "PATCH", amount=self.price(member.plan), agreed=self.chance.random() < 0.4)

    def change_plan(self, member):
        self.ask(member, "PATCH", plan=self.chance.choice(list(PLANS)), agreed=self.chance.random() < 0.4)

    def move_day(self, member):
        self.ask(member, "PATCH", next_charge_on=self.day(0, 1, 5, 12, 35))

    def pause(self, member):
        until = self.day(1, 3, 10, 40) if self.chance.random() < 0.7 else None
        self.ask(member, "POST", "/pause", until=until, keep_paid_days=self.chance.random() < 0.5)

    def resume(self, member):
        paused = [one for one in self.members if not one.promised]
        self.ask(self.chance.choice([member, *paused]), "POST", "/resume", restart=self.chance.random() < 0.3)

    def ask(self, member, method, action="", **body):
        before, send = self.records_of(member), self.site.shop.request
        tried = send(method, member.path + action, json=body | {"dry_run": True})
        assert self.records_of(member) == before
        self.check_promise_stands(member)
        done = send(method, member.path + action, json=body)
        self.note(member.msisdn, action, body, done.status_code)
        assert done.status_code in (200, 409, 422)
        assert tried.status_code == done.status_code
        if done.ok:
            assert tried.json() == done.json()
            member.plan = done.json()["plan"]
            self.promise(member)
            self.seen["changes"] += 1

    def records_of(self, member):
        """All that a change writes for it."""
        with self.site.runtime.db.read() as tx:
            rows = [
                tx.where_in(table, "msisdn", [member.msisdn]) for table in (Subscription, Payment, Message)
            ]
            return [vars(row) for own in rows for row in own], tx.count(ConsentEvent), tx.count(Event)

    def set_plans_price(self, member):
        path, body = f"/v1/plans/{member.plan}/prices", {"amount": self.price(member.plan), "existing": True}
        body["starts_on"], before = self.day(0, 0, 3, 20, 45), self.site.shop.all(path)
        tried = self.site.shop.post(path, dry_run=True, **body)
        assert self.site.shop.all(path) == before
        done = self.site.shop.post(path, **body)
        self.note(member.plan, body, done["id"])
        assert tried | {"id": done["id"]} == done
        self.price_changes.append((member.plan, f"{path}/{done['id']}"))
        self.promise_on(member.plan)

    def withdraw_plans_price(self, _member):
        if self.price_changes:
            plan, path = self.price_changes.pop(self.chance.choice([-1, -1, 0]))
            answer = self.site.shop.request("POST", f"{path}/withdraw")
            self.note("withdraw", path, answer.status_code)
            assert answer.status_code in (200, 409)
            if answer.ok:
                self.promise_on(plan)

    def refund(self, member):
        for payment in self.site.shop.all("/v1/payments", msisdn=member.msisdn, status="billed")[:1]:
            self.site.shop.post(f"/v1/payments/{payment['id']}/reversal")
            self.site.pass_time(0, 2)
            self.note(member.msisdn, "refund of", payment["period"])
            assert self.site.moved(payment) == [payment["amount"], -payment["amount"]]
            self.promise(member)

    def empty_or_top_up(self, member):
        fates = self.site.world.subscribers.fates
        if fates.pop(member.msisdn, None) is None:
            fates[member.msisdn] = Fate.NO_FUNDS

    def schedule(self, member):
        rows = self.site.shop.get(f"{member.path}/schedule")["data"]
        shown = self.site.shop.get(member.path)
        assert shown["next_amount"] == (rows[0]["amount"] if rows else None)
        if rows and shown["next_charge_on"] != rows[0]["charge_on"]:  # it is due, and waits for the next run
            is_over = self.site.clock.now().astimezone(self.site.runtime.settings.timezone).hour >= 20
            assert shown["next_charge_on"] <= str(self.today)
            assert rows[0]["charge_on"] == str(self.today + timedelta(is_over))
        assert bool(shown["next_charge_on"]) == bool(rows)
        for row in rows:
            plan = PLANS[row["plan"]]
            assert (row["description"], row["interval"]) == (row["plan"].title(), plan["interval"])
            assert row["amount"] % 10 == plan["amount"] % 10, (member.msisdn, row)
        return rows

    def promise(self, member):
        member.promised = self.schedule(member)
        member.texts_read = len(self.site.texts_to(member.msisdn))
        self.note(member.msisdn, "  ->", [[row[name] for name in CHARGE] for row in member.promised[:3]])

    def promise_on(self, plan):
        """A job carries a plan's price to its members, and may tell them at once."""
        self.read_texts()
        self.site.settle()
        for member in (one for one in self.members if one.plan == plan):
            texts_read = member.texts_read
            self.promise(member)
            member.texts_read = texts_read
        self.read_texts()

    def check_promise_stands(self, member):
        rows = self.schedule(member)
        assert rows[: len(member.promised) or None] == member.promised, member.msisdn

    def bill(self):
        sent = len(self.site.sandbox.target365.transactions.by_id)
        self.site.bill()
        if len(self.site.sandbox.target365.transactions.by_id) > sent:
            self.site.pass_time(2)
        books, self.books_read = self.site.world.books[self.books_read :], len(self.site.world.books)
        recent = self.site.shop.get("/v1/payments", limit=2 * MEMBERS)["data"]
        self.read_texts()
        for member in self.members:
            new = [row for row in recent if row["msisdn"] == member.msisdn]
            new = [row for row in new if row["id"] not in member.payments]
            member.payments.update(row["id"] for row in new)
            due = [row for row in member.promised if row["charge_on"] <= str(self.today)]
            asked = list(map(self.as_the_operator_saw_it, new))
            assert asked == [{name: row[name] for name in CHARGE} for row in due], member.msisdn
            is_declined = member.msisdn in self.site.world.subscribers.fates
            paid = [one.amount for one in books if one.msisdn == member.msisdn and one.amount > 0]
            assert paid == [row["amount"] for row in due if not is_declined], member.msisdn
            if due:
                self.note(member.msisdn, "declined" if is_declined else "paid", *asked[0].values())
                self.seen["declines" if is_declined else "charges"] += 1
                del member.promised[0]
                if is_declined or not member.promised:
                    self.promise(member)

    def as_the_operator_saw_it(self, payment):
        sent = self.site.sandbox.target365.transactions.by_id[payment["id"]]
        with self.site.runtime.db.read() as tx:  # the API does not show where a payment's days end
            (stored,) = tx.where_in(Payment, "id", [payment["id"]])
        return {
            "charge_on": str(self.today),
            "period": payment["period"],
            "period_end": str(stored.period_end),
            "amount": sent.price,
            "description": sent.terms["invoiceText"],
        }

    def read_texts(self):
        """Each is held against the promised rows, which the phone's charges are held against in turn."""
        for member in self.members:
            texts = self.site.texts_to(member.msisdn)
            for said in filter(None, map(_RISE.match, texts[member.texts_read :])):
                self.note(member.msisdn, said.string)
                day = str(date(*map(int, reversed(said["day"].split(".")))))
                price = int(Decimal(said["price"].replace(",", ".").replace(" ", "")) * 100)
                for row in [row for row in member.promised if row["charge_on"] >= day][:1]:
                    assert (row["charge_on"], row["amount"], row["description"]) == (day, price, said["name"])
                    self.seen["notices"] += 1
            member.texts_read = len(texts)


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_schedule_is_what_the_phone_is_then_charged(site, seed):
    story = Story(site, seed)
    story.tell()
    print(story.seen)
    assert story.seen["changes"] > 20
    assert story.seen["charges"] > 10
    assert story.seen["notices"]
