"""May this be charged, and must this be refunded: pure functions of the set of a subscriber's events.

Nothing here depends on the order of the list or on repeats in it. Where "later" matters, it is read
from the events' own times and ids.
"""

import math
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

from billing.subscriptions.rules.calendar import PER_YEAR, interval_between
from billing.subscriptions.rules.paid_days import paid_otherwise
from billing.subscriptions.rules.pricing import Price, is_allowed
from billing.subscriptions.rules.subscriber import (
    BY_ID,
    Events,
    Service,
    Subscriber,
    open_pause,
    payments_in,
    present_service,
    same_service,
)
from billing.subscriptions.tables import (
    EXTERNAL,
    FIRST_PAYMENT,
    UNDATED,
    CancelReason,
    Consent,
    ConsentEvent,
    Subscription,
)
from billing.subscriptions.tables import ConsentEventKind as Kind


class Refusal(StrEnum):
    NO_CONSENT = "no_consent"
    IMPORT_UNDONE = "import_undone"
    STOPPED = "stopped"
    CANCELED = "canceled"
    ALREADY_PAID = "already_paid"
    PAUSED = "paused"
    PRICE_NOT_NOTIFIED = "price_not_notified"
    ABOVE_MAX_AMOUNT = "above_max_amount"
    SENT_BEFORE_RESTORE = "sent_before_restore"


EXPLANATIONS = {
    Refusal.NO_CONSENT: "No consent is on record.",
    Refusal.IMPORT_UNDONE: "The import that it came from was undone.",
    Refusal.STOPPED: "The subscriber had sent a stop, and given no consent since.",
    Refusal.CANCELED: "The subscription had been canceled, and no consent given since.",
    Refusal.ALREADY_PAID: "Those days were paid for already.",
    Refusal.PAUSED: "The subscription is paused.",
    Refusal.PRICE_NOT_NOTIFIED: "The subscriber had not agreed to that price, or been told of it in time.",
    Refusal.ABOVE_MAX_AMOUNT: "The price is above the merchant's max_amount.",
    Refusal.SENT_BEFORE_RESTORE: "It dates from before a backup was restored, and may be paid already.",
}
ENDINGS: dict[Refusal | None, CancelReason] = {
    Refusal.STOPPED: CancelReason.STOPPED,
    Refusal.CANCELED: CancelReason.REQUESTED,
    Refusal.IMPORT_UNDONE: CancelReason.IMPORT_UNDONE,
}
"""The refusals that end a subscription."""
LASTING = (CancelReason.REQUESTED, CancelReason.UNPAID, CancelReason.LASTING_FAILURE)
"""These end a service for the number, and not just one subscription to it."""

_Rank = tuple[datetime, bool, float]
"""Puts events and charges in the order in which they happened."""
_YET_TO_COME: _Rank = (datetime.max.replace(tzinfo=UTC), True, math.inf)
_DOUBTS = frozenset({Kind.POSSIBLE_STOP, Kind.POSSIBLE_STOP_SETTLED})
_REST_OF_A_SECOND = timedelta(milliseconds=999)


class SignUpCharge(NamedTuple):
    """Its price is the one that the subscriber has just seen, and it has no days until it is billed."""

    subscription_id: str
    amount: int


class RenewalCharge(NamedTuple):
    subscription_id: str
    price: Price
    first_day: date
    until: date
    may_repeat: bool = False
    """Its id may have been charged in a time that a restore has lost, and its gateway would not notice."""


def refusal(subscriber: Subscriber, charge: SignUpCharge | RenewalCharge) -> Refusal | None:
    """Why the charge may not be made now. None allows it."""
    events = subscriber.events
    own = [event for event in events if event.subscription_id == charge.subscription_id]
    consent = consent_in(own)
    if consent is None:
        return Refusal.NO_CONSENT
    if reason := _ending(events, own, consent, _YET_TO_COME):
        return reason
    if isinstance(charge, RenewalCharge) and paid_otherwise(events, consent, charge.first_day, charge.until):
        return Refusal.ALREADY_PAID
    if open_pause(own):
        return Refusal.PAUSED
    if isinstance(charge, SignUpCharge):
        return Refusal.ABOVE_MAX_AMOUNT if charge.amount > subscriber.settings.max_amount else None
    if not is_allowed(own, charge.price, subscriber.today, subscriber.zone):
        return Refusal.PRICE_NOT_NOTIFIED
    if charge.price.amount > subscriber.settings.max_amount:
        return Refusal.ABOVE_MAX_AMOUNT
    return Refusal.SENT_BEFORE_RESTORE if charge.may_repeat else None


def possible_stops(events: Events) -> list[ConsentEvent]:
    """Those that nobody has settled."""
    if not (steps := [event for event in events if event.kind in _DOUBTS]):
        return []
    last = {event.source_id: event for event in sorted(steps, key=BY_ID)}
    return [event for event in last.values() if event.kind == Kind.POSSIBLE_STOP]


def waits_until(events: Events) -> datetime:
    """No renewal is charged before then."""
    waiting = possible_stops(events)
    return max(event.counts_from or UNDATED for event in waiting) if waiting else UNDATED


def refund_reason(events: Events, payment: ConsentEvent, zone: ZoneInfo) -> Refusal | None:
    """Why a payment, given by its first event, should not have been charged. None lets it stand."""
    own = [event for event in events if event.subscription_id == payment.subscription_id]
    is_sign_up = payment.how == FIRST_PAYMENT
    # A sign-up counts from when we heard of its payment: a stop before the service begins undoes it.
    # A renewal that is made in the very instant of a stop came before it.
    made: _Rank = (payment.recorded_at, False, payment.id) if is_sign_up else (payment.at, False, 0)
    consent = consent_in(own, made)
    if consent is None:
        return Refusal.NO_CONSENT
    reason = _ending(events, own, consent, made)
    if is_sign_up and reason in (None, Refusal.CANCELED):
        sent: _Rank = (payment.at, False, payment.id)
        if is_stopped(events, consent_in(own, sent) or consent, sent):
            return Refusal.STOPPED
        # One whose payment was taken for failed has bought nothing, whenever that was charged.
        if any(event.how == CancelReason.FIRST_PAYMENT_FAILED for event in cancellations(own)):
            return Refusal.CANCELED
    if reason or not (payment.first_day and payment.until):
        return reason
    if paid_otherwise(events, consent, payment.first_day, payment.until, payment):
        return Refusal.ALREADY_PAID
    # The event has the interval from when we heard of the payment, which can be after a change of plan.
    intervals = Price.of(payment).interval, interval_between(payment.first_day, payment.until)
    price = Price(payment.amount or 0, min(filter(None, intervals), key=PER_YEAR.__getitem__))
    is_told = (
        is_sign_up
        or payment.how == EXTERNAL
        or is_allowed(own, price, payment.at.astimezone(zone).date(), zone)
    )
    return None if is_told else Refusal.PRICE_NOT_NOTIFIED


def due_back(subscriber: Subscriber) -> dict[str, Refusal]:
    """The billed payments that must be refunded, by id."""
    return {
        first.source_id: reason
        for first, last in payments_in(subscriber.events)
        if first.source_id and last.kind in (Kind.PAID, Kind.REFUNDED)
        if (reason := refund_reason(subscriber.events, first, subscriber.zone))
        if reason != Refusal.NO_CONSENT
    }


def ending(events: Events, subscription_id: str | None) -> Refusal | None:
    """The stop, cancellation or undo that has ended a subscription's consent, if one has."""
    own = [event for event in events if event.subscription_id == subscription_id]
    consent = consent_in(own)
    return _ending(events, own, consent, _YET_TO_COME) if consent else None


def was_due(subscriber: Subscriber, row: Subscription, at: datetime) -> bool:
    """Whether it was neither ended nor paused at that moment."""
    own, then = subscriber.own(row), (at, False, 0)
    consent = consent_in(own, then)
    is_paused = open_pause([event for event in own if event.at <= at])
    return consent is not None and not is_paused and not _ending(subscriber.events, own, consent, then)


def has_own_consent(consent: ConsentEvent, import_id: str | None) -> bool:
    """An imported member who has sent the keyword since needs no import to be a subscriber."""
    return import_id is not None and consent.how == Consent.KEYWORD and consent.source_id != import_id


def _ending(events: Events, own: Events, consent: ConsentEvent, before: _Rank) -> Refusal | None:
    if not any(event.kind in (Kind.STOP, Kind.CANCELLATION) for event in events):
        return None
    undos = [
        event for event in own if event.kind == Kind.CANCELLATION and event.how == CancelReason.IMPORT_UNDONE
    ]
    given = [event for event in own if event.kind == Kind.CONSENT and _rank(event) <= _rank(consent)]
    if any(not any(has_own_consent(one, undo.source_id) for one in given) for undo in undos):
        return Refusal.IMPORT_UNDONE
    if is_stopped(events, consent, before):
        return Refusal.STOPPED
    began_with = min(event.id for event in own)
    for event in cancellations(events):
        # An old consent that is brought in afterwards does not undo a cancellation.
        outranks = event.id < began_with and event.how in LASTING and _rank(consent) < _rank(event)
        is_its = event.subscription_id == consent.subscription_id or (outranks and covers(event, consent))
        if is_its and event not in undos and _rank(event) <= before:
            return Refusal.CANCELED
    return None


def consent_in(own: Events, before: _Rank = _YET_TO_COME) -> ConsentEvent | None:
    """A subscription's last consent before then. Clocks differ, so failing that it is the first."""
    given = [event for event in own if event.kind == Kind.CONSENT]
    if len(given) == 1:
        return given[0]
    earlier = [event for event in given if _rank(event) < before]
    return max(earlier, key=_rank) if earlier else min(given, key=_rank, default=None)


def is_stopped(events: Events, consent: ConsentEvent, before: _Rank = _YET_TO_COME) -> bool:
    # Of a stop in whole seconds and a charge within that second, the stop came first.
    earlier = [e for e in events if _rank(e) < before or (e.kind == Kind.STOP and e.at < before[0])]
    stops = (event for event in earlier if event.kind == Kind.STOP and _rank(event) > _rank(consent))
    return any(covers(stop, consent) or covers(stop, present_service(earlier, consent)) for stop in stops)


def covers(stop: ConsentEvent, service: Service) -> bool:
    return stop.description is None or same_service(stop, service)


def cancellations(events: Events) -> list[ConsentEvent]:
    """Those that have not been withdrawn."""
    withdrawals = [event for event in events if event.kind == Kind.CANCELLATION_WITHDRAWN]
    return [
        event
        for event in events
        if event.kind == Kind.CANCELLATION
        if not any(one.subscription_id == event.subscription_id and one.id > event.id for one in withdrawals)
    ]


def _rank(event: ConsentEvent) -> _Rank:
    """Gateways give whole seconds. Of a stop and a consent that cannot be told apart, the stop came last."""
    at_the_latest = event.at if event.at.microsecond else event.at + _REST_OF_A_SECOND
    if at_the_latest >= event.recorded_at:
        return event.recorded_at, False, event.id
    return at_the_latest, event.kind == Kind.STOP, event.id
