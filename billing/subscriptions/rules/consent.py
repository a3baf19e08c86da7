"""Whether a charge may be made, as a pure function of the set of one subscriber's entries.

Nothing here depends on the order of the list or on repeats in it. Where "later" matters, it is read
from the entries' own times and ids.
"""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from operator import attrgetter
from typing import NamedTuple

from billing.subscriptions.permission.tables import (
    FIRST_PAYMENT,
    STANDINGS,
    STARTS,
    ConsentEvent,
    ConsentEventKind,
)
from billing.subscriptions.rules.subscriber import Service, same_service
from billing.subscriptions.tables import CancelReason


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

Rank = tuple[datetime, bool, float]
"""Puts entries and charges in the order in which they happened."""
_YET_TO_COME: Rank = (datetime.max.replace(tzinfo=UTC), True, math.inf)
_BY_ID = attrgetter("id")
_REST_OF_A_SECOND = timedelta(milliseconds=999)
# These end a service for the number, and not just one subscription to it.
LASTING = (CancelReason.REQUESTED, CancelReason.UNPAID, CancelReason.LASTING_FAILURE)


class Charge(NamedTuple):
    """By default one that is yet to be made. A sign-up's first has no days until it is billed."""

    subscription_id: str | None
    amount: int = 0
    first_day: date | None = None
    until: date | None = None
    at: datetime | None = None
    """When a renewal is made. A sign-up's price is the one that the subscriber has just seen."""
    payment_id: str | None = None
    rank: Rank = _YET_TO_COME
    """A sign-up's payment has that of when we heard of it: a stop before the service begins undoes it."""
    sent: Rank | None = None
    """When a sign-up's payment went out."""
    recorded_as: float = math.inf
    """Of two payments for the same days, the one that we heard of last is the one too many."""
    may_repeat: bool = False
    """Its id may have been charged in a time that a restore has lost, and its gateway would not notice."""


def refusal(record: Sequence[ConsentEvent], charge: Charge, max_amount: float = math.inf) -> Refusal | None:
    """None allows the charge."""
    own = [entry for entry in record if entry.subscription_id == charge.subscription_id]
    consent, kinds = consent_for(own, charge), {entry.kind for entry in record}
    if consent is None:
        return Refusal.NO_CONSENT
    if ConsentEventKind.CANCELLATION in kinds and any(
        entry.how == CancelReason.IMPORT_UNDONE
        for entry in own
        if entry.kind == ConsentEventKind.CANCELLATION
    ):
        return Refusal.IMPORT_UNDONE
    if ConsentEventKind.STOP in kinds and _came_after_a_stop(record, charge):
        return Refusal.STOPPED
    if ConsentEventKind.CANCELLATION in kinds and _is_canceled(record, own, consent, charge):
        return Refusal.CANCELED
    if paid_up_to(record, consent, charge):
        return Refusal.ALREADY_PAID
    if ConsentEventKind.PAUSE in kinds and charge.payment_id is None and _is_paused(own):
        return Refusal.PAUSED
    if (
        charge.at
        and charge.amount > (consent.amount or 0)
        and not _is_notified(own, charge.amount, charge.at)
    ):
        return Refusal.PRICE_NOT_NOTIFIED
    if charge.amount > max_amount:
        return Refusal.ABOVE_MAX_AMOUNT
    return Refusal.SENT_BEFORE_RESTORE if charge.may_repeat else None


def consent_for(record: Sequence[ConsentEvent], charge: Charge) -> ConsentEvent | None:
    """The last one that was given before the charge. Clocks differ, so failing that it is the first."""
    given = [
        e
        for e in record
        if e.kind == ConsentEventKind.CONSENT and e.subscription_id == charge.subscription_id
    ]
    if len(given) == 1:
        return given[0]
    before = [entry for entry in given if _rank(entry) < charge.rank]
    return max(before, key=_rank) if before else min(given, key=_rank, default=None)


def _came_after_a_stop(record: Sequence[ConsentEvent], charge: Charge) -> bool:
    for rank in filter(None, (charge.rank, charge.sent)):
        consent = consent_for(record, charge._replace(rank=rank))
        if consent and is_stopped(record, consent, rank):
            return True
    return False


def is_stopped(record: Sequence[ConsentEvent], consent: ConsentEvent, before: Rank = _YET_TO_COME) -> bool:
    earlier = [entry for entry in record if _may_have_come_before(entry, before)]
    stops = (
        entry for entry in earlier if entry.kind == ConsentEventKind.STOP and _rank(entry) > _rank(consent)
    )
    return any(covers(stop, consent) or covers(stop, _service(earlier, consent)) for stop in stops)


def _may_have_come_before(entry: ConsentEvent, charge: Rank) -> bool:
    """Of a stop in whole seconds and a charge within that second, the stop came first."""
    return _rank(entry) < charge or (entry.kind == ConsentEventKind.STOP and entry.at < charge[0])


def _service(record: Sequence[ConsentEvent], about: ConsentEvent) -> ConsentEvent:
    """What the entry's subscription is for now."""
    return (
        _latest((e for e in record if e.subscription_id == about.subscription_id), ConsentEventKind.CHANGE)
        or about
    )


def _is_paused(own: Sequence[ConsentEvent]) -> bool:
    last = _latest(own, ConsentEventKind.PAUSE, ConsentEventKind.RESUME)
    return last is not None and last.kind == ConsentEventKind.PAUSE


def _is_notified(own: Sequence[ConsentEvent], amount: int, at: datetime) -> bool:
    agreed = [entry for entry in own if entry.kind == ConsentEventKind.CONSENT]
    told = [
        last for _, last in first_and_last(own, ConsentEventKind.PRICE_NOTICE) if has_given_notice(last, at)
    ]
    return any(amount <= (entry.amount or 0) for entry in (*agreed, *told))


def has_given_notice(last_step: ConsentEvent, at: datetime) -> bool:
    return last_step.counts_from is not None and last_step.counts_from <= at


def covers(stop: ConsentEvent, service: Service) -> bool:
    return stop.description is None or same_service(stop, service)


def _is_canceled(
    record: Sequence[ConsentEvent], own: Sequence[ConsentEvent], consent: ConsentEvent, charge: Charge
) -> bool:
    # A sign-up whose payment was taken for failed has bought nothing, whenever that was charged.
    if charge.at is None and any(entry.how == CancelReason.FIRST_PAYMENT_FAILED for entry in own):
        return True
    for entry in record:
        if (
            entry.kind != ConsentEventKind.CANCELLATION
            or _rank(entry) > charge.rank
            or is_withdrawn(record, entry)
        ):
            continue
        if entry.subscription_id == charge.subscription_id:
            return True
        # An old consent that is brought in afterwards does not undo a cancellation.
        came_first = entry.id < min(other.id for other in own)
        if came_first and entry.how in LASTING and _rank(consent) < _rank(entry) and covers(entry, consent):
            return True
    return False


def is_withdrawn(record: Sequence[ConsentEvent], cancellation: ConsentEvent) -> bool:
    return any(
        entry.kind == ConsentEventKind.CANCELLATION_WITHDRAWN
        and entry.subscription_id == cancellation.subscription_id
        and entry.id > cancellation.id
        for entry in record
    )


def paid_up_to(record: Sequence[ConsentEvent], consent: ConsentEvent, charge: Charge) -> date | None:
    """Where some of the charge's days are paid for otherwise, the day on which that ends."""
    if charge.first_day is None or charge.until is None:
        return None
    earlier = [entry for entry in record if entry.id < charge.recorded_as]
    start = _latest(
        (e for e in earlier if e.subscription_id == charge.subscription_id and e.first_day), *STARTS
    )
    ends = [start.first_day] if start and start.first_day and charge.first_day < start.first_day else []
    for first, latest in payments_in(record):
        if not (first.first_day and first.until and first.id < charge.recorded_as):
            continue
        if first.until <= charge.first_day or charge.until <= first.first_day:
            continue
        is_own = first.subscription_id == charge.subscription_id
        is_apart = first.allow_duplicate or consent.allow_duplicate
        if not is_own and (is_apart or not pays_for(earlier, first, _service(earlier, consent))):
            continue
        # Only days that are surely paid twice are refunded. To hold a charge back, doubt is enough.
        holds_back = latest.kind == ConsentEventKind.IN_DOUBT or (
            is_own and latest.kind == ConsentEventKind.REFUNDED
        )
        if latest.kind == ConsentEventKind.PAID or (holds_back and charge.payment_id is None):
            ends.append(first.until)
    return max(ends, default=None)


def pays_for(record: Sequence[ConsentEvent], payment: ConsentEvent, service: Service) -> bool:
    """Paid days go with their subscription when that changes plan."""
    return same_service(payment, service) or same_service(_service(record, payment), service)


def payments_in(record: Iterable[ConsentEvent]) -> list[tuple[ConsentEvent, ConsentEvent]]:
    return first_and_last(record, *STANDINGS)


def first_and_last(
    record: Iterable[ConsentEvent], *kinds: ConsentEventKind
) -> list[tuple[ConsentEvent, ConsentEvent]]:
    """Of the entries about each payment or message, oldest first."""
    found: dict[str | int, tuple[ConsentEvent, ConsentEvent]] = {}
    for entry in sorted((entry for entry in record if entry.kind in kinds), key=_BY_ID):
        source = entry.source_id or entry.id
        found[source] = (found[source][0] if source in found else entry, entry)
    return list(found.values())


def charge_made(first: ConsentEvent) -> Charge:
    """A payment, by its first entry. A renewal made in the very instant of a stop came before it."""
    what = first.subscription_id, first.amount or 0, first.first_day, first.until
    if first.how == FIRST_PAYMENT:
        heard, sent = (first.recorded_at, False, first.id), (first.at, False, first.id)
        return Charge(*what, None, first.source_id, heard, sent, first.id)
    return Charge(*what, first.at, first.source_id, (first.at, False, 0), None, first.id)


def _rank(entry: ConsentEvent) -> Rank:
    """Gateways give whole seconds. Of a stop and a consent that cannot be told apart, the stop came last."""
    latest = entry.at if entry.at.microsecond else entry.at + _REST_OF_A_SECOND
    if latest >= entry.recorded_at:
        return entry.recorded_at, False, entry.id
    return latest, entry.kind == ConsentEventKind.STOP, entry.id


def _latest(entries: Iterable[ConsentEvent], *kinds: ConsentEventKind) -> ConsentEvent | None:
    return max((entry for entry in entries if entry.kind in kinds), key=_BY_ID, default=None)
