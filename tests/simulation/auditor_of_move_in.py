"""The promises of a move-in. Each check yields a line for each time that its promise is broken.

Which period a charge pays is read from the phone's bill and the member's billing day, never from the service.
"""

import json
from calendar import monthrange
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta

from sandbox.world import Booking
from tests.simulation.diary import NEVER, SECOND
from tests.simulation.finance import fetch_report
from tests.simulation.lives import day_of
from tests.simulation.records import grouped, moment

_EARLY = timedelta(days=3)
"""A member of the 31st who is imported with 28 February is billed on the 28th from then on."""


@dataclass
class Charge:
    booking: Booking
    payments: list
    is_refunded: bool
    is_proposed: bool

    @property
    def is_old(self):
        return self.booking.reference.startswith("old-")

    @property
    def is_kept(self):
        return not (self.is_refunded or self.is_proposed)

    def __str__(self):
        return f"{self.booking.reference} of {day_of(self.booking.at)}"


class Bills:
    def __init__(self, move):
        self.move, self.plan, self.today = move, move.plan, move.scene.today()
        api, books = move.scene.finance, move.scene.world.books
        self.payments = api.all("/v1/payments")
        self.cases = api.all("/v1/cases")
        known_as = grouped(
            self.payments, lambda row: row["gateway_ref" if row["method"] == "external" else "id"]
        )
        self.reversals = [row for row in api.all("/v1/reversals") if row["status"] != "dismissed"]
        proposed = {row["payment_id"] for row in self.reversals}
        refunded = {one.reference for one in books if one.amount < 0} | {*move.finance.refunds_by_hand}
        self.charges = []
        for booking in (one for one in books if one.amount > 0):
            payments = known_as.get(booking.reference, [])
            names = {booking.reference, *(row["id"] for row in payments)}
            self.charges.append(Charge(booking, payments, bool(names & refunded), bool(names & proposed)))
        self.by_period = grouped(self.charges, self._period_of)
        """By number and the period's first day."""

    def _period_of(self, charge):
        msisdn, day = charge.booking.msisdn, day_of(charge.booking.at)
        return msisdn, max(one for one in self.billing_days(msisdn) if one <= day + _EARLY)

    def billing_days(self, msisdn):
        day = self.move.old.members[msisdn].billing_day
        months = ((year, month) for year in (self.today.year - 1, self.today.year) for month in range(1, 13))
        return [date(*month, min(day, monthrange(*month)[1])) for month in months]

    def stopped_at(self, msisdn):
        return self.move.stops.get(msisdn, NEVER)


def no_period_is_paid_twice(bills):
    for (msisdn, first_day), charges in bills.by_period.items():
        kept, ours = [one for one in charges if one.is_kept], [one for one in charges if not one.is_old]
        if len(kept) > 1 or len(ours) > 1:
            yield f"{msisdn} has paid for {first_day} with {', '.join(map(str, charges))}"


def no_money_is_kept_after_a_stop(bills):
    """A statement gives no hour, so the old system's charge on the day of a stop may have come before it.

    The service does not judge a charge from before a member's first day here.
    """
    for charge in (one for one in bills.charges if one.is_kept):
        at, stopped_at = charge.booking.asked_at, bills.stopped_at(charge.booking.msisdn)
        if charge.is_old and day_of(at) < bills.move.first_days[charge.booking.msisdn]:
            continue
        if day_of(at) > day_of(stopped_at) if charge.is_old else at > stopped_at + SECOND:
            yield f"{charge.booking.msisdn} stopped at {stopped_at}, and {charge} is kept"


def nobody_is_missed(bills):
    """Each period that a member has not stopped before is paid, and not all of its charges go back."""
    in_doubt = {case["payment_id"] for case in bills.cases if case["kind"] == "billing_unknown"}
    lost_to_caution = {
        (row["msisdn"], day_of(moment(row["created_at"])))
        for row in bills.payments
        if row["id"] in in_doubt and row["status"] == "failed"
    }
    for msisdn, first_day in bills.move.first_days.items():
        last_day = min(bills.today, day_of(bills.stopped_at(msisdn))) - _EARLY
        for day in (one for one in bills.billing_days(msisdn) if first_day <= one < last_day):
            charges = bills.by_period.get((msisdn, day), [])
            was_tried = any(
                number == msisdn and abs(on - day) <= 2 * _EARLY for number, on in lost_to_caution
            )
            if not any(one.is_kept for one in charges) and (charges or not was_tried):
                yield f"{msisdn} has not paid for {day}; given back: {', '.join(map(str, charges)) or 'none'}"


def an_observed_vendor_is_only_read(bills):
    """LINK's token is asked for with a POST, and Steam would take a push by GET."""
    for one in bills.move.scene.world.requests:
        only_reads = one.path == "/link/auth/token" or (one.method == "GET" and one.vendor != "steam")
        if day_of(one.at) < bills.plan.cut_over and not only_reads:
            yield f"{one.method} {one.path} at {one.at}"


def the_old_systems_periods_are_left_to_it(bills):
    for (msisdn, first_day), charges in bills.by_period.items():
        if first_day < bills.plan.cut_over:
            yield from (f"{msisdn} paid us {one} for {first_day}" for one in charges if not one.is_old)


def only_finance_returns_the_old_systems_charges(bills):
    theirs = {row["id"] for row in bills.payments if row["method"] == "external"}
    for row in bills.reversals:
        if row["payment_id"] in theirs and row["status"] != "proposed":
            yield f"the reversal of {row['payment_id']} is {row['status']}"


def each_charge_is_booked_once(bills):
    for charge in bills.charges:
        if [row["status"] in ("billed", "reversed") for row in charge.payments] != [True]:
            yield f"{charge} is {[(row['id'], row['status']) for row in charge.payments]}"
    real = Counter()
    for charge in bills.charges:
        if day_of(charge.booking.at) >= (bills.plan.books_start_on or date.min):
            real.update(gross=charge.booking.amount, reversed=charge.booking.amount * charge.is_refunded)
    report = fetch_report(bills.move.scene.finance, "settlement", {"from": "2000-01-01", "to": "2100-01-01"})
    for figure, amount in real.items():
        if (booked := sum(abs(total[figure]) for total in json.loads(report)["totals"])) != amount:
            yield f"the settlement report has {figure} {booked}, and the vendor {amount}"
    if (verified := bills.move.scene.site.command("ledger", "verify")).exit_code:
        yield verified.output


def what_was_proposed_has_gone_back(bills):
    yield from (f"{one} has not" for one in bills.charges if one.is_proposed and not one.is_refunded)


_ALWAYS = (
    no_period_is_paid_twice,
    no_money_is_kept_after_a_stop,
    nobody_is_missed,
    an_observed_vendor_is_only_read,
    the_old_systems_periods_are_left_to_it,
    each_charge_is_booked_once,
)
ONCE_CALM = (*_ALWAYS, only_finance_returns_the_old_systems_charges)
ONCE_DECIDED = (*_ALWAYS, what_was_proposed_has_gone_back)
