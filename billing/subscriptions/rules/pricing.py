"""The price of a period, as a pure function of the set of a subscription's entries."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple

from billing.subscriptions.permission.tables import ConsentEvent, ConsentEventKind
from billing.subscriptions.rules.calendar import PER_YEAR, Interval
from billing.subscriptions.rules.consent import first_and_last, has_given_notice
from billing.subscriptions.tables import Subscription


class Price(NamedTuple):
    amount: int
    interval: Interval

    @classmethod
    def of(cls, terms: ConsentEvent | Subscription) -> "Price":
        return cls(terms.amount or 0, Interval(terms.interval or ""))

    def is_higher_than(self, other: "Price") -> bool:
        """A smaller amount is higher too, if it comes so much more often that it adds up to more."""
        by_the_year = self.amount * PER_YEAR[self.interval] > other.amount * PER_YEAR[other.interval]
        return by_the_year or self.amount > other.amount


def offer_in_force(own: Sequence[ConsentEvent], period: date, today: date, now: datetime) -> ConsentEvent:
    """The consent or the new price that a charge for this period goes by.

    A lower price counts from its day. A higher one counts only for periods from the day that its notice
    named, and only once the time of notice is over.
    """
    agreed = min(
        (entry for entry in own if entry.kind == ConsentEventKind.CONSENT), key=lambda entry: entry.id
    )
    applied: list[ConsentEvent] = []
    for offer in offers_in(own):
        price, steps, has_begun = Price.of(offer), notices_of(own, offer), _first_day(offer) <= today
        if has_begun and any(step.counts_from for step in steps):
            # It was told as a rise. A dearer one that it overtook must not turn it into a cut, due at once.
            applied = [entry for entry in applied if price.is_higher_than(Price.of(entry))]
        if price.is_higher_than(Price.of(applied[-1] if applied else agreed)):
            told = [step for step in steps if has_given_notice(step, now)]
            applies = any(step.first_day and step.first_day <= period for step in told)
        else:
            applies = has_begun
        if applies:
            applied.append(offer)
    return applied[-1] if applied else agreed


def period_amount(subscription: Subscription) -> int:
    """What is charged for the next period that is not paid, given the regular price."""
    intro = subscription.intro_amount if subscription.intro_periods_left else None
    return min(subscription.amount, intro or subscription.amount)


def offers_in(own: Sequence[ConsentEvent]) -> list[ConsentEvent]:
    """Those that have not been withdrawn, in the order in which they take over from each other."""
    steps = first_and_last(own, ConsentEventKind.PRICE, ConsentEventKind.PRICE_WITHDRAWN)
    standing = [last for _, last in steps if last.kind == ConsentEventKind.PRICE]
    return sorted(standing, key=lambda offer: (_first_day(offer), offer.id))


def notices_of(own: Sequence[ConsentEvent], offer: ConsentEvent) -> list[ConsentEvent]:
    """The last step of each SMS that has told of it, oldest first."""
    steps = first_and_last(own, ConsentEventKind.PRICE_NOTICE)
    return [last for first, last in steps if first.id > offer.id and Price.of(first) == Price.of(offer)]


def coming(own: Sequence[ConsentEvent], present: Price, today: date) -> Iterator[tuple[ConsentEvent, bool]]:
    """The offers that will change the price, soonest first, and whether each is a rise."""
    last_by_day = {max(_first_day(offer), today): offer for offer in offers_in(own)}
    for offer in last_by_day.values():
        if Price.of(offer) != present:
            yield offer, Price.of(offer).is_higher_than(present)
        present = Price.of(offer)


def _first_day(offer: ConsentEvent) -> date:
    return offer.first_day or date.min
