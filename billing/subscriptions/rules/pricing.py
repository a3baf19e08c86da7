"""The terms that a charge goes by, and the one definition of a rise.

A new price is an offer in the consent log. The latest offer that may apply does. One that is no rise may
from its first day. A rise may once the subscriber has agreed to it, or from the day that its notice named.
"""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import takewhile
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from billing.clock import start_of_day
from billing.subscriptions.rules.calendar import PER_YEAR
from billing.subscriptions.rules.subscriber import BY_ID, Events, Subscriber, first_and_last
from billing.subscriptions.tables import AGREED, ConsentEvent, Interval, NoticeStep, Plan, Subscription
from billing.subscriptions.tables import ConsentEventKind as Kind

PRODUCT = (
    *("plan", "description", "text", "method", "age"),
    *("product_category", "service_code", "business_model", "vat_class"),
)
"""What a plan puts on a charge, beside its price."""


class Price(NamedTuple):
    amount: int
    interval: Interval

    @classmethod
    def of(cls, terms: ConsentEvent | Subscription | Plan) -> "Price":
        return cls(terms.amount or 0, terms.interval or Interval.YEARLY)

    def is_higher_than(self, other: "Price") -> bool:
        """A smaller amount is higher too, if it comes so much more often that it adds up to more."""
        by_the_year = self.amount * PER_YEAR[self.interval] > other.amount * PER_YEAR[other.interval]
        return by_the_year or self.amount > other.amount


class Terms(NamedTuple):
    price: Price
    amount: int
    """Of the charge: the price, or the introductory one."""
    offer: ConsentEvent | None = None
    earlier_product: dict[str, Any] | None = None
    """Set while the price is that of a plan which the subscription has left."""
    ends_intro: bool = False
    is_rise: bool = False
    needs_notice: bool = False
    """Of terms in force: they are a rise that the subscriber has not asked for."""

    def product(self, row: Subscription) -> dict[str, Any]:
        return self.earlier_product or product_of(row)


def product_of(row: Subscription) -> dict[str, Any]:
    return {name: getattr(row, name) for name in PRODUCT}


def terms_in_force(
    subscriber: Subscriber, row: Subscription, period: date, day: date, is_retry: bool = False
) -> Terms:
    """For a charge on `day`, of the period that begins on `period`. A retry takes no rise."""
    own = subscriber.own(row)
    if not any(event.kind == Kind.PRICE for event in own):
        return Terms(Price.of(row), first_amount(row))
    begun = _begun(row, own, day)
    for place in reversed(range(len(begun))):
        terms = begun[place]
        if is_retry and (terms.is_rise or terms.price.interval != row.interval):
            continue
        if not terms.is_rise:
            waits = place > 0 and _is_told_for_later(row, own, terms, begun[place - 1], period)
            if not waits and is_allowed(own, terms.price, day, subscriber.zone):
                return terms
        elif terms.amount == terms.price.amount:  # or else an introductory price still holds
            first_day, counts_on = _rise_from(subscriber, own, begun, place)
            if first_day <= period and counts_on <= day:
                return terms._replace(needs_notice=first_day > date.min)
    consent = min((event for event in own if event.kind == Kind.CONSENT), key=BY_ID)
    signed_up_for = _terms(row, Price.of(consent), consent.plan)
    return _terms(row, _price_had(row), consent.plan) if signed_up_for.is_rise else signed_up_for


def _is_told_for_later(row: Subscription, own: Events, terms: Terms, before: Terms, period: date) -> bool:
    """A notice counts on the cut before it to be paid. Its day holds though the cut was not."""
    is_back_up = all(map(terms.price.is_higher_than, (before.price, Price.of(row))))
    steps = notices_of(own, terms.offer) if is_back_up and terms.offer else []
    days = (first_day_of(step) for step in steps if step.how in (NoticeStep.QUEUED, NoticeStep.ACCEPTED))
    return period < min(days, default=date.min)


def _begun(row: Subscription, own: Events, day: date) -> list[Terms]:
    return [terms_of(row, offer) for offer in begun_offers(own, day)]


def begun_offers(own: Events, day: date) -> list[ConsentEvent]:
    return [offer for offer in offers_in(own) if first_day_of(offer) <= day]


def last_set(subscriber: Subscriber, row: Subscription) -> Price:
    """The price that the merchant has set for today, though a rise may still wait for its notice."""
    return Price.of(next(reversed(begun_offers(subscriber.own(row), subscriber.today)), row))


def terms_of(row: Subscription, offer: ConsentEvent) -> Terms:
    return _terms(row, Price.of(offer), offer.plan, offer)


def _terms(row: Subscription, price: Price, plan: str | None, offer: ConsentEvent | None = None) -> Terms:
    earlier, product = row.earlier_products or [], None
    if earlier and plan != row.plan:
        product = next((one for one in reversed(earlier) if one["plan"] == plan), earlier[0])
    is_first_plan = not earlier or (product["plan"] if product else row.plan) == earlier[0]["plan"]
    intro = row.intro_amount if row.intro_periods_left else None
    ends_intro = intro is not None and not (is_first_plan and price.interval == row.interval)
    # This is the definition of a rise: more than the subscriber has, or is promised for the next period.
    promised = [Price(intro, row.interval)] if intro and ends_intro else []
    is_rise = any(map(price.is_higher_than, [_price_had(row), *promised]))
    amount = min(price.amount, intro) if intro and not ends_intro else price.amount
    return Terms(price, amount, offer, product, ends_intro, is_rise)


def _price_had(row: Subscription) -> Price:
    """A cut that the subscriber has not paid does not lower it."""
    return Price(row.amount_before_cut or row.amount, row.interval)


def _rise_from(subscriber: Subscriber, own: Events, begun: Sequence[Terms], place: int) -> tuple[date, date]:
    """The first period that a rise can reach (any, if it is agreed), and the first day to charge it on."""
    rise = begun[place]
    if rise.offer is None or any(rise.price.is_higher_than(later.price) for later in begun[place + 1 :]):
        return date.max, date.max
    not_had_yet = takewhile(lambda terms: terms.is_rise, reversed(begun[: place + 1]))
    if any(
        one.offer and one.offer.how == AGREED and not rise.price.is_higher_than(one.price)
        for one in not_had_yet
    ):
        return date.min, first_day_of(rise.offer)
    told = (
        (step.first_day, subscriber.day_of(step.counts_from))
        for step in notices_of(own, rise.offer)
        if step.first_day and step.counts_from
    )
    return min(told, default=(date.max, date.max))


def shorter_interval_from(subscriber: Subscriber, row: Subscription) -> date | None:
    """Where it has moved to a plan with a shorter interval: the first day that can be charged on it.

    Until then nothing is, since another long period must not be bought. `date.max` is "not known yet".
    """
    if not row.earlier_products:
        return None
    own = subscriber.own(row)
    begun = _begun(row, own, subscriber.today)
    is_shorter = [PER_YEAR[terms.price.interval] > PER_YEAR[row.interval] for terms in begun]
    places = takewhile(is_shorter.__getitem__, reversed(range(len(begun))))
    days = [
        max(_rise_from(subscriber, own, begun, place)) if begun[place].is_rise else first_day_of(offer)
        for place in places
        if (offer := begun[place].offer)
    ]
    return min(days, default=None)


def is_allowed(own: Events, price: Price, day: date, zone: ZoneInfo) -> bool:
    """Whether the subscriber had agreed to as much, or been told of it in time, by that local day."""
    if any(not price.is_higher_than(Price.of(event)) for event in own if event.kind == Kind.CONSENT):
        return True
    day_ends_at = start_of_day(day + timedelta(days=1), zone)
    return any(
        step.counts_from and step.counts_from < day_ends_at and not price.is_higher_than(Price.of(step))
        for _, step in first_and_last(own, Kind.PRICE_NOTICE)
    )


def notice_ends_on(subscriber: Subscriber, accepted_on: date) -> date:
    return accepted_on + timedelta(days=subscriber.settings.price_notice_days)


def first_amount(row: Subscription) -> int:
    """What the next period costs on the subscription's present terms."""
    intro = row.intro_amount if row.intro_periods_left else None
    return min(row.amount, intro or row.amount)


def period_amount(row: Subscription) -> int:
    """What the present period costs."""
    return row.amount if row.period_amount is None else row.period_amount


def set_price(row: Subscription, price: Price, for_this_period: int) -> None:
    had = _price_had(row)
    row.amount_before_cut = (
        had.amount if price.interval == had.interval and price.amount < had.amount else None
    )
    row.amount, row.interval = price
    row.period_amount = None if for_this_period == price.amount else for_this_period


def note_paid(row: Subscription, amount: int) -> None:
    """Once a cut has been paid, or may have been, going back is a rise."""
    if row.amount_before_cut and row.amount <= amount < row.amount_before_cut:
        row.amount_before_cut = amount if amount > row.amount else None


def show_cut(subscriber: Subscriber, row: Subscription) -> None:
    """A cut for one subscription is its `amount` at once."""
    price = terms_in_force(subscriber, row, subscriber.today, subscriber.today, is_retry=True).price
    if price.interval == row.interval and price.amount < row.amount:
        set_price(row, price, period_amount(row))


def follow_unpaid_cut(subscriber: Subscriber, row: Subscription) -> None:
    """Its `amount` goes back at once, when a cut that it has not paid is taken back."""
    being_paid = [one.amount for one in subscriber.open_payments if one.subscription_id == row.id]
    if row.amount_before_cut and row.amount not in being_paid:
        terms = terms_in_force(subscriber, row, subscriber.today, subscriber.today, is_retry=True)
        if terms.price.interval == row.interval and terms.price.amount > row.amount:
            set_price(row, terms.price, period_amount(row))


def offer(
    subscriber: Subscriber,
    row: Subscription,
    price: Price,
    first_day: date,
    source_id: str,
    how: str | None = None,
) -> None:
    """Safe to repeat."""
    if not any(event.source_id == source_id for event in offers_in(subscriber.own(row))):
        subscriber.log(Kind.PRICE, row, first_day=first_day, source_id=source_id, how=how, **price._asdict())


def withdraw(subscriber: Subscriber, row: Subscription, offers: Iterable[ConsentEvent]) -> None:
    for event in offers:
        subscriber.log(Kind.PRICE_WITHDRAWN, row, source_id=event.source_id, amount=event.amount)


def has_moved_to(subscriber: Subscriber, row: Subscription, offer: ConsentEvent) -> bool:
    is_its_price = Price.of(offer) == Price.of(row) and row.amount_before_cut is None
    return is_its_price and first_day_of(offer) <= subscriber.today


def offers_in(own: Events) -> list[ConsentEvent]:
    """Those that have not been withdrawn, in the order in which they take over from each other."""
    standing = [
        last for _, last in first_and_last(own, Kind.PRICE, Kind.PRICE_WITHDRAWN) if last.kind == Kind.PRICE
    ]
    return sorted(standing, key=lambda event: (first_day_of(event), event.id))


def coming_offers(subscriber: Subscriber, row: Subscription) -> list[ConsentEvent]:
    """Those after the one whose terms the subscription has."""

    def is_ahead(event: ConsentEvent) -> bool:
        is_other = Price.of(event) != Price.of(row) or terms_of(row, event).is_rise
        return is_other or first_day_of(event) > subscriber.today

    return list(takewhile(is_ahead, reversed(offers_in(subscriber.own(row)))))[::-1]


def notices_of(own: Events, offer: ConsentEvent) -> list[ConsentEvent]:
    """The last step of each SMS that has told of it, or is on its way to, oldest first."""
    return [
        last
        for first, last in first_and_last(own, Kind.PRICE_NOTICE)
        if first.id > offer.id and Price.of(first) == Price.of(offer) and last.how != NoticeStep.UNSENT
    ]


def first_day_of(offer: ConsentEvent) -> date:
    return offer.first_day or date.min
