"""The auditor's own model: one number's dealings in one service.

Consents and stops come from the diary, and charges and texts from the phone. The service is asked only
what it tells the merchant: which days a payment is for, and whether it is to be given back.
"""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from sandbox.statements import OSLO
from sandbox.world import Booking
from tests.simulation.catalogue import BY_NAME, Service, service_of
from tests.simulation.diary import LONG_AGO, NEVER, SECOND

LONGEST_DELAY = timedelta(days=8)
"""Of an SMS in either direction, with the outages that it can meet."""
ORDERS_LAST = timedelta(days=3)
_STILL_HAS = timedelta(days=31)


def day_of(moment):
    return moment.astimezone(OSLO).date()


def span_of(subscription):
    ended = subscription["canceled_at"]
    return datetime.fromisoformat(subscription["created_at"]), datetime.fromisoformat(
        ended
    ) if ended else NEVER


@dataclass(slots=True)
class Paid:
    charge: Booking
    payment: dict
    subscription: dict | None
    is_kept: bool
    first_day: date
    until: date

    @property
    def is_renewal(self):
        is_own = self.subscription and self.payment["id"] != self.subscription["first_payment_id"]
        return is_own and not self.payment["config"]

    def __str__(self):
        return f"{self.payment['id']} for {self.first_day}, asked at {self.charge.asked_at}"


@dataclass(slots=True)
class Life:
    msisdn: str
    service: Service
    consents: list = field(default_factory=list)
    endings: list = field(default_factory=list)
    """Those that surely end this service."""
    possible_endings: list = field(default_factory=list)
    """With the stops that name another service, which the number may not have had."""
    paid: list = field(default_factory=list)
    subscriptions: list = field(default_factory=list)

    def __str__(self):
        return f"{self.msisdn} {self.service.name}"

    @property
    def kept(self):
        return [paid for paid in self.paid if paid.is_kept]

    def standing(self, at, endings):
        """The consents that had been given by then, and that none of the endings had followed."""
        # A gateway gives whole seconds, so a stop holds from the next.
        latest = max((one.at for one in endings if one.at + SECOND < at), default=LONG_AGO)
        return [one for one in self.consents if one.done_at <= at and one.given_at >= latest]


def lives_of(records):
    lives = {}

    def life(msisdn, service):
        return lives.get((msisdn, service.name)) or lives.setdefault(
            (msisdn, service.name), Life(msisdn, service)
        )

    for msisdn, consents in records.diary.consents.items():
        for consent in consents:
            message = msisdn, consent.done_at.replace(microsecond=0), consent.service.word
            if consent.way != "keyword" or message not in records.turned_away:
                life(msisdn, consent.service).consents.append(consent)
    for row in records.subscriptions.values():
        life(row["msisdn"] or records.erased[row["id"]], BY_NAME[row["description"]]).subscriptions.append(
            row
        )
    for payment_id, charges in records.all_charges.items():
        for charge in charges:
            if (service := service_of(charge.amount)) and (
                paid := _paid(records, payment_id, charge, service)
            ):
                life(charge.msisdn, service).paid.append(paid)
    for one in lives.values():
        for ending in records.diary.endings.get(one.msisdn, ()):
            named = ending.service and lives.get((one.msisdn, ending.service.name))
            if ending.service in (None, one.service) or (ending.is_stop and not _may_have(named, ending)):
                one.endings.append(ending)
                one.possible_endings.append(ending)
            elif ending.is_stop and not _surely_has(records, named, ending):
                one.possible_endings.append(ending)
    return list(lives.values())


def _paid(records, payment_id, charge, service):
    """None for a sign-up that a restore has lost, which only the statement shows."""
    payment = records.payments.get(payment_id) or records.lost.get(payment_id)
    subscription = payment and records.subscriptions.get(payment["subscription_id"])
    if payment is None or (
        payment_id not in records.payments and not (subscription and not payment["config"])
    ):
        return None
    reversals = records.reversals.get(payment_id, [])
    goes_back = records.refunds[payment_id] or any(row["status"] != "dismissed" for row in reversals)
    is_undecided = payment["status"] == "unknown" and records.has_case(payment, status="open")
    is_undecided |= payment_id in records.lost_charges  # finance gets a case for it
    first_day = date.fromisoformat(payment["period"]) if payment["period"] else day_of(charge.at)
    # A second click that is kept stands in for the renewal of a period that has begun.
    is_second_click = payment["config"] and subscription and payment_id != subscription["first_payment_id"]
    until = first_day + timedelta(days=1) if is_second_click else service.end_of(first_day)
    return Paid(charge, payment, subscription, not (goes_back or is_undecided), first_day, until)


def _may_have(named, stop):
    return named and any(one.done_at < stop.at + LONGEST_DELAY for one in named.consents)


def _surely_has(records, named, stop):
    has_paid = any(stop.at - _STILL_HAS < paid.charge.at < stop.at and paid.is_renewal for paid in named.kept)
    return has_paid and not any(row["id"] in records.erased for row in named.subscriptions)
