"""All that the auditor may look at: the sandbox's books and phones, the bank's, and our public outputs."""

import csv
import io
import json
import re
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from decimal import Decimal

from tests.simulation.diary import SECOND
from tests.simulation.finance import fetch_report, reports_on_month
from tests.simulation.holds import Holds
from tests.simulation.lives import LONGEST_DELAY, ORDERS_LAST, lives_of

_ALL_DAYS = {"from": "2000-01-01", "to": "2100-01-01"}


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def moment(text):
    return datetime.fromisoformat(text)


class Records:
    def __init__(self, run):
        site, finance, api = run.scene.site, run.finance, run.scene.finance
        self.today, self.diary, self.mistakes = run.scene.today(), run.scene.diary, run.mistakes
        self.now, self.schedules = run.scene.clock.now(), run.scene.schedules
        self.renewals_compared = 0
        """With a schedule. The others had an excuse."""
        self.holds, self.wrongly_declined = Holds(self.diary, api), site.world.wrongly_declined
        self.renewals_that_waited = 0
        self.full_queues = {}
        """By gateway, once it has been worked out."""
        self.lost, self.lost_times, self.erased = run.scene.lost, run.upkeep.lost_times, run.upkeep.erased
        self.erased_at = run.upkeep.erased_at
        self.payments = {row["id"]: row for row in api.each("/v1/payments")}
        self.subscriptions = {row["id"]: row for row in api.each("/v1/subscriptions")}
        self.payments_of = grouped(self.payments.values(), lambda row: row["subscription_id"])
        self.payments_to = grouped(self.payments.values(), lambda row: row["msisdn"])
        self.reversals = grouped(api.all("/v1/reversals"), lambda row: row["payment_id"])
        self.statements = api.all("/v1/statements")
        self.cases = api.all("/v1/cases")
        self.cases_of = grouped(self.cases, lambda row: row["payment_id"])
        self.meant_twice = {
            re.findall(r"[0-9a-f-]{36}", case["detail"])[-1]
            for case in self.cases
            if case["kind"] == "duplicate_subscription"
        }
        """The subscriptions that the merchant made beside one for the same service."""
        self.events = defaultdict(list)
        """Each object's (time, type), oldest first."""
        self.read_too_late = set()
        """The numbers with a message that took so long to reach us that it orders nothing."""
        self.read_at = {}
        """When each message was read, by its number and the second in which it was sent."""
        self.turned_away = set()
        """The number, second and text of each message that was read under a hold, and so orders nothing."""
        self.canceled = {
            payment_id: standing[0]
            for payment_id, times in self.diary.cancels.items()
            if (standing := [at for at in times if not self._is_in_lost_time(at)])
        }
        """When each checkout was given up. The stops_file has no cancels, so a restore can lose one."""
        self.events_without_cancel = defaultdict(list)
        for event in api.each("/v1/events"):
            if event["object_id"] in self.canceled and not event["data"].get("canceled_at"):
                self.events_without_cancel[event["object_id"]].append(
                    (moment(event["timestamp"]), event["type"])
                )
            if event["type"] == "inbound.received":
                event["data"] |= run.upkeep.erased_messages.get(event["object_id"], {})
                sent = event["data"]["msisdn"], moment(event["data"]["sent_at"]).replace(microsecond=0)
                self.read_at[sent] = moment(event["timestamp"])
                may_be_read_before = any(sent[1] <= at < self.read_at[sent] for _, at in self.lost_times)
                if self.holds.turn_away(event["data"], self.read_at[sent]) and not may_be_read_before:
                    self.turned_away.add((*sent, event["data"]["text"]))
                if moment(event["timestamp"]) - moment(event["data"]["sent_at"]) > ORDERS_LAST:
                    self.read_too_late.add(event["data"]["msisdn"])
                continue
            self.events[event["object_id"]].append((moment(event["timestamp"]), event["type"]))
        for own in self.events.values():
            own.sort()

        self.totals = json.loads(fetch_report(api, "settlement", _ALL_DAYS))["totals"]
        self.booked = defaultdict(Counter)
        """Each payment's gross and reversed in the transactions report."""
        our_ids = {}
        for row in csv.DictReader(io.StringIO(fetch_report(api, "transactions", _ALL_DAYS))):
            our_ids[row["gateway_ref"]] = row["payment_id"]
            for figure in ("gross", "reversed"):
                self.booked[row["payment_id"]][figure] += int(Decimal(row[figure]) * 100)
        self.months_at_close = finance.closed_months
        self.months_now = {month: reports_on_month(api, month) for month in finance.closed_months}
        self.ledger_verify = site.command("ledger", "verify")

        def payment_id(booking):
            """A message that is paid for by sending it has only the vendor's id."""
            return our_ids.get(booking.reference, booking.reference)

        books = site.world.books
        self.all_charges = grouped((booking for booking in books if booking.amount > 0), payment_id)
        self.lost_charges = {
            key: charges
            for key, charges in self.all_charges.items()
            if key not in self.payments
            and (key in self.lost or self._came_by_message_and_was_lost(charges[0]))
        }
        self.charges = {key: own for key, own in self.all_charges.items() if key not in self.lost_charges}
        self.refunds = Counter(payment_id(booking) for booking in books if booking.amount < 0)
        self.refunds.update(finance.refunds_by_hand)
        self.texts = [
            sms for thread in site.world.subscribers.threads.values() for sms in thread if sms.sent_to
        ]
        self.consents = site.sandbox.target365.consents
        self.consents_ended = run.scene.process.consents_ended
        self.phones = site.world.subscribers.phones
        self.unreported = defaultdict(list)
        """The texts that a gateway took, and that nobody has said did not arrive."""
        for message in api.each("/v1/messages", status="unknown"):
            if message["text"]:
                self.unreported[message["msisdn"]].append((moment(message["created_at"]), message["text"]))
        self.lives = lives_of(self)

    def was_lost(self, at, delay=timedelta(0)):
        """Whether a restore has taken away what the service learned at that moment, or within the delay."""
        return any(since - delay <= at <= until + SECOND for since, until in self.lost_times)

    def _is_in_lost_time(self, at):
        return any(since < at <= until for since, until in self.lost_times)

    def _came_by_message_and_was_lost(self, charge):
        """Only the vendor's id names it, and we hear of it when the message arrives."""
        is_named_by_vendor = charge.vendor == "steam" and charge.reference == charge.vendor_id
        return is_named_by_vendor and self.was_lost(charge.at, LONGEST_DELAY)

    def charges_of(self, payment):
        return self.charges.get(payment["id"], [])

    def is_renewal(self, payment):
        subscription = self.subscriptions.get(payment["subscription_id"])
        return subscription is not None and subscription["first_payment_id"] != payment["id"]

    def has_case(self, payment, **wanted):
        return any(wanted.items() <= case.items() for case in self.cases_of.get(payment["id"], []))

    def event_times(self, row, event_type):
        return [at for at, kind in self.events.get(row["id"], []) if kind == event_type]
