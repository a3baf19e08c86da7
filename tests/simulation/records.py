"""All that the auditor may look at: the sandbox's books and phones, the bank's, and our public outputs."""

import csv
import io
import json
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal

from tests.simulation.finance import fetch_report, reports_on_month

_ALL_DAYS = {"from": "2000-01-01", "to": "2100-01-01"}


def grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def moment(text):
    return datetime.fromisoformat(text)


class Records:
    def __init__(self, site, finance, cancellations):
        api = site.finance
        self.today = site.runtime.local_day()
        self.cancellations = cancellations
        self.payments = {row["id"]: row for row in api.all("/v1/payments")}
        self.subscriptions = {row["id"]: row for row in api.all("/v1/subscriptions")}
        self.reversals = grouped(api.all("/v1/reversals"), lambda row: row["payment_id"])
        self.statements = api.all("/v1/statements")
        self.cases = api.all("/v1/cases")
        self.cases_of = grouped(self.cases, lambda row: row["payment_id"])
        events = sorted(api.all("/v1/events"), key=lambda event: moment(event["timestamp"]))
        self.events = grouped(events, lambda event: event["object_id"])
        self.inbound = [
            event["data"] | {"processed_at": moment(event["timestamp"])}
            for event in events
            if event["type"] == "inbound.received"
        ]

        self.totals = json.loads(fetch_report(site, "settlement", _ALL_DAYS))["totals"]
        self.booked = defaultdict(Counter)
        """Each payment's gross and reversed in the transactions report."""
        our_ids = {}
        for row in csv.DictReader(io.StringIO(fetch_report(site, "transactions", _ALL_DAYS))):
            our_ids[row["gateway_ref"]] = row["payment_id"]
            for figure in ("gross", "reversed"):
                self.booked[row["payment_id"]][figure] += int(Decimal(row[figure]) * 100)
        self.months_at_close = finance.closed_months
        self.months_now = {month: reports_on_month(site, month) for month in finance.closed_months}
        self.ledger_verify = site.command("ledger", "verify")

        def payment_id(booking):
            """A message that is paid for by sending it has only the vendor's id."""
            return our_ids.get(booking.reference, booking.reference)

        books = site.world.books
        self.charges = grouped((booking for booking in books if booking.amount > 0), payment_id)
        self.refunds = Counter(payment_id(booking) for booking in books if booking.amount < 0)
        self.refunds.update(finance.refunds_by_hand)
        self.texts = [
            sms for thread in site.world.subscribers.threads.values() for sms in thread if sms.sent_to
        ]
        self.consents = site.sandbox.target365.consents

    def charges_of(self, payment):
        return self.charges.get(payment["id"], [])

    def is_renewal(self, payment):
        subscription = self.subscriptions.get(payment["subscription_id"])
        return subscription is not None and subscription["first_payment_id"] != payment["id"]

    def has_case(self, payment, **wanted):
        return any(wanted.items() <= case.items() for case in self.cases_of.get(payment["id"], []))

    def event_times(self, row, event_type):
        events = self.events.get(row["id"], [])
        return [moment(event["timestamp"]) for event in events if event["type"] == event_type]
