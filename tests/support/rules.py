"""A subscriber in memory, for the pure rules. By default it pays 99 kr monthly, next on 15 January."""

import uuid
from datetime import date, datetime, time, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

from billing.clock import start_of_day
from billing.facts import FailureCode
from billing.payments.tables import PaymentStatus
from billing.payments.verdict import PaymentTransition, Rule, Verdict
from billing.settings.service import Merchant
from billing.subscriptions.renewals import payment_for
from billing.subscriptions.rules import dunning, pricing, schedule
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import AGREED, Subscription

OSLO = ZoneInfo("Europe/Oslo")


def day(text):
    """Without a year, in 2027."""
    return date.fromisoformat(text if len(text) > 5 else f"2027-{text}")


class Member:
    def __init__(self, today="01-05", next_on="01-15", settings=None, **columns):
        now = datetime.combine(day(today), time(10), OSLO)
        self.subscriber = Subscriber("acme", "+4798079008", "digest", Merchant(**settings or {}), OSLO, now)
        terms = {"amount": 9900, "interval": "monthly", "plan": "avis", "description": "Nettavisen"}
        self.row = Subscription(
            id=str(uuid.UUID(int=1)),
            merchant="acme",
            gateway="strex",
            currency="NOK",
            created_at=now,
            msisdn="+4798079008",
            method="direct",
            consent="existing",
            status="active",
            anchor=day(next_on),
            next_period=day(next_on),
            **terms | columns,
        )
        self.subscriber.subscriptions.append(self.row)
        self.subscriber.log("consent", self.row, amount=self.row.amount, first_day=day(next_on))
        self.payments = []

    def __iter__(self):
        """So that a rule can be given `*member`."""
        return iter((self.subscriber, self.row))

    def on(self, text, hour=10):
        self.subscriber.now = datetime.combine(day(text), time(hour), OSLO)
        return self

    def set_price(self, amount, interval=None, plan=None, agreed=False, starts_on=None):
        subscriber, row = self
        price = pricing.Price(amount, interval or row.interval)
        if plan:
            row.earlier_products = [*(row.earlier_products or []), pricing.product_of(row)]
            row.plan, row.description = plan, plan.title()
        if agreed:
            subscriber.log("consent", row, how=AGREED, **price._asdict())
        first_day = day(starts_on) if starts_on else subscriber.today
        pricing.offer(*self, price, first_day, f"offer {len(subscriber.events)}", AGREED if agreed else None)
        schedule.refresh(*self)
        return subscriber.events[-1]

    def send_notices(self, outcome="accepted"):
        """Returns the day and the amount that each names."""
        subscriber, row = self
        untold = schedule.untold(*self, schedule.coming_prices(*self))
        for offer, first_day, _ in untold:
            ends_on = pricing.notice_ends_on(subscriber, subscriber.today)
            counts_from = start_of_day(ends_on, OSLO) if outcome == "accepted" else None
            said = {"how": outcome, "first_day": first_day, "counts_from": counts_from}
            subscriber.log("price_notice", row, **said, **pricing.Price.of(offer)._asdict())
        schedule.refresh(*self)
        return [(f"{one.day:%m-%d}", one.offer.amount // 100) for one in untold]

    def schedule(self, count=3):
        return [self.shown(charge) for charge in islice(schedule.coming_charges(*self), count)]

    def shown(self, charge):
        return str(charge.charge_on).removeprefix("2027-"), charge.amount // 100

    def run(self, failure=None):
        """One billing run, and its payment's outcome."""
        charge = schedule.renew(*self)
        if isinstance(charge, schedule.ScheduledCharge):
            options = {"attempt": self.row.attempts, "run_id": "run"}
            self.payments.append(
                payment_for(self.row, f"p{len(self.payments)}", self.subscriber.now, {}, **options)
            )
            self.settle(self.payments[-1], PaymentStatus.FAILED if failure else PaymentStatus.BILLED, failure)
        schedule.refresh(*self)
        return charge

    def settle(self, payment, status, failure=None, corrected=False):
        before, payment.status = payment.status, status
        payment.failure_code = failure and FailureCode(failure)
        if PaymentStatus.BILLED in (status, before):
            self.log_payment("paid" if status == PaymentStatus.BILLED else "not_paid", payment)
        change = PaymentTransition(payment, Verdict(status, Rule.BILLED), before, [], corrected)
        dunning.follow_payment(*self, change, self.payments)
        if self.row.rejected_at:  # it is alone in its run, and so no mass decline
            self.row.rejected_at = None
            dunning.count_failure(*self, payment)

    def log_payment(self, kind, payment):
        days = {"first_day": payment.period, "until": payment.period_end}
        self.subscriber.log(kind, self.row, source_id=payment.id, amount=payment.amount, **days)

    def refund(self):
        self.log_payment("refunded", self.payments[-1])

    def bill_through(self, last_day, failure=None):
        """A run at 08:00 each day after today. Returns what was charged."""
        charged = []
        while self.subscriber.today < day(last_day):
            self.on(str(self.subscriber.today + timedelta(days=1)), hour=8)
            if isinstance(charge := self.run(failure), schedule.ScheduledCharge):
                charged.append(self.shown(charge))
        return charged
