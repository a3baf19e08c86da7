"""Which days are paid for: the one answer to "paid until when".

Days are paid by a payment, or said to be: by a trial, by "next charge on" at a sign-up, or by a moved
billing day. A refund takes its days back, and a pause that keeps them moves them to after it.
"""

from collections import defaultdict
from datetime import date, datetime
from operator import attrgetter
from typing import NamedTuple

from billing.payments.tables import Payment, PaymentStatus, Step
from billing.subscriptions.rules.subscriber import (
    BY_ID,
    Events,
    Service,
    Subscriber,
    latest,
    open_pause,
    payments_in,
    present_service,
    same_service,
)
from billing.subscriptions.tables import (
    EXTERNAL,
    STARTS,
    UNDATED,
    CancelReason,
    ConsentEvent,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.tables import ConsentEventKind as Kind


class _Days(NamedTuple):
    first_day: date
    until: date
    first: ConsentEvent
    last: ConsentEvent
    """Of a payment's events, the one that says how it stands."""


class _KeptPause(NamedTuple):
    pause: ConsentEvent
    first_day: date
    until: date
    resumed_at: datetime


def paid_until(subscriber: Subscriber, row: Subscription) -> date:
    """The first day that is neither paid for, in a trial, nor said to be paid elsewhere."""
    payments = _payments(subscriber, row)
    paid = _surely_paid(subscriber, row, payments)
    until = max((days.until for days in paid), default=subscriber.day_of(row.created_at))
    for refund in (days for days in payments if days.last.kind == Kind.REFUNDED):
        day = max(refund.first_day, subscriber.today)
        if day < refund.until and not any(_pays_instead(days, refund, day) for days in paid):
            until = min(until, refund.first_day)
    return until


def surely_paid_until(subscriber: Subscriber, row: Subscription) -> date:
    """As `first_free_day`, but without the days that are in doubt."""
    paid = _surely_paid(subscriber, row, _payments(subscriber, row))
    return max((days.until for days in paid), default=date.min)


def _surely_paid(subscriber: Subscriber, row: Subscription, payments: list[_Days]) -> list[_Days]:
    return [*(days for days in payments if days.last.kind == Kind.PAID), *_said(subscriber, row)]


def _pays_instead(days: _Days, refund: _Days, day: date) -> bool:
    """What was said between a payment and its refund took that payment's days for paid."""
    rests_on_it = days.first.kind in STARTS and refund.first.id < days.first.id < refund.last.id
    return days.first_day <= day < days.until and not rests_on_it


def first_free_day(subscriber: Subscriber, row: Subscription, by_payments_alone: bool = False) -> date:
    """The first day that can be charged for: doubt about a payment is enough to keep its days.

    With `by_payments_alone`, the merchant is about to say anew what is paid elsewhere.
    """
    has_begun = row.status != SubscriptionStatus.PENDING  # or else its own payment is the one to be placed
    ends = [
        days.until
        for days in _payments(subscriber, row)
        if days.last.kind in (Kind.PAID, Kind.IN_DOUBT)
        if has_begun or days.first.subscription_id != row.id
    ]
    ends += [] if by_payments_alone else [days.until for days in _said(subscriber, row)]
    for owner in _of_its_service(subscriber, row):
        for payment in subscriber.open_payments:
            may_pay = has_begun if owner is row else _may_have_been_billed(payment)
            if payment.subscription_id == owner.id and may_pay and payment.period and payment.period_end:
                days = payment.period, payment.period_end
                ends.append(
                    _after_pauses(
                        _kept_pauses(subscriber, row.resume_on)[owner.id], *days, payment.created_at
                    )
                )
        if owner.id in subscriber.lost_periods:
            ends.append(owner.next_period)
    return max(ends, default=date.min)


def _may_have_been_billed(payment: Payment) -> bool:
    """A sign-up's payment that is pending most often waits for an OK that never comes."""
    is_under_way = payment.status == PaymentStatus.PENDING and (payment.step != Step.SEND or payment.doubted)
    return payment.status == PaymentStatus.UNKNOWN or (is_under_way and payment.attempt is not None)


def paid_otherwise(
    events: Events, consent: ConsentEvent, first_day: date, until: date, payment: ConsentEvent | None = None
) -> date | None:
    """Where some of a charge's days are paid for already, the day on which that ends.

    For a `payment` that is made, only what we had heard of before it counts, and only what is surely paid.
    To hold a charge back, doubt is enough.
    """
    earlier = [event for event in events if event.id < payment.id] if payment else events
    own = [event for event in earlier if event.subscription_id == consent.subscription_id]
    # What the merchant said was paid elsewhere was paid by just such a charge.
    start = None if payment and payment.how == EXTERNAL else _last_start(own)
    ends = [start.first_day] if start and start.first_day and first_day < start.first_day else []
    for first, last in payments_in(events):
        if not (first.first_day and first.until and first.first_day < until and first_day < first.until):
            continue
        is_own = first.subscription_id == consent.subscription_id
        is_apart = first.allow_duplicate or consent.allow_duplicate
        if not is_own and (is_apart or not _pays_for(earlier, first, present_service(earlier, consent))):
            continue
        if payment:
            counts = last.kind == Kind.PAID and _precedence(first) < _precedence(payment)
        elif last.kind == Kind.REFUNDED:  # it is charged again only if someone has asked for that since
            counts = is_own and not any(e.id > last.id and _starts_anew(e) for e in own)
        else:
            counts = last.kind != Kind.NOT_PAID
        ends += [first.until] if counts else []
    return max(ends, default=None)


def _precedence(payment: ConsentEvent) -> tuple[datetime, int]:
    """Of two for the same days, the one too many is the other system's, or else the later."""
    return (payment.at, payment.id) if payment.how == EXTERNAL else (UNDATED, payment.id)


def kept_since(own: Events) -> date | None:
    """The day from which the present pause keeps the paid days, if it does."""
    pause = open_pause(own)
    return pause.first_day if pause else None


def has_kept_days(events: Events) -> bool:
    """Whether a pause that kept the paid days has ended."""
    return any(event.kind == Kind.RESUME and event.first_day for event in events)


def _starts_anew(event: ConsentEvent) -> bool:
    return event.kind == Kind.RESUME or (event.kind == Kind.CHANGE and event.first_day is not None)


def _last_start(events: Events) -> ConsentEvent | None:
    return latest((event for event in events if event.first_day), *STARTS)


def _pays_for(events: Events, payment: ConsentEvent, service: Service) -> bool:
    """Paid days go with their subscription when that changes plan."""
    return same_service(payment, service) or same_service(present_service(events, payment), service)


def _of_its_service(subscriber: Subscriber, row: Subscription) -> list[Subscription]:
    """It, and the subscriptions whose paid days it shares."""
    others = [one for one in subscriber.subscriptions if one is not row and not _is_apart(row, one)]
    return [row, *(one for one in others if same_service(one, row))]


def _is_apart(row: Subscription, other: Subscription) -> bool:
    """A newer one is apart if it has taken this one's place, or was made to run beside it."""
    is_newer = (other.created_at, other.id) > (row.created_at, row.id)
    return row.allow_duplicate or (is_newer and (row.canceled_at is not None or other.allow_duplicate))


def _payments(subscriber: Subscriber, row: Subscription) -> list[_Days]:
    apart = {one.id for one in subscriber.subscriptions if _is_apart(row, one)}
    found, pauses = [], _kept_pauses(subscriber, row.resume_on)
    for first, last in payments_in(subscriber.events):
        owner = first.subscription_id
        is_its = owner == row.id or (
            not row.allow_duplicate and owner not in apart and _pays_for(subscriber.events, first, row)
        )
        if is_its and first.first_day and first.until:
            found.append(_Days(first.first_day, first.until, first, last))
    moved: list[_Days] = []
    for days in sorted(found, key=attrgetter("first_day")):
        kept = pauses[days.first.subscription_id]
        moved.append(_after_kept_days(kept, days, moved) if kept else days)
    return moved


def _after_kept_days(pauses: list[_KeptPause], days: _Days, earlier: list[_Days]) -> _Days:
    """Kept days can count as unpaid for a while. A period that is charged meanwhile comes after them."""
    first_day, until = days.first_day, _after_pauses(pauses, days.first_day, days.until, days.first)
    for one in earlier:
        is_kept = one.last.kind == Kind.PAID and one.first.subscription_id == days.first.subscription_id
        if is_kept and (one.first.until or date.max) <= days.first_day < one.until:
            later = [pause for pause in pauses if pause.first_day >= one.until]
            put_off = days.until + (one.until - days.first_day)
            first_day = max(first_day, one.until)
            until = max(until, _after_pauses(later, one.until, put_off, days.first))
    return days._replace(first_day=first_day, until=until)


def _said(subscriber: Subscriber, row: Subscription) -> list[_Days]:
    """The last word on when the service is first charged here, and on when this subscription is."""
    ids = {
        one.id for one in _of_its_service(subscriber, row) if one.cancel_reason != CancelReason.IMPORT_UNDONE
    }
    events = [event for event in subscriber.events if event.subscription_id in ids]
    starts = _last_start(events), _last_start([event for event in events if event.subscription_id == row.id])
    pauses = _kept_pauses(subscriber, row.resume_on)
    return [
        _Days(date.min, _after_pauses(pauses[one.subscription_id], date.min, one.first_day, one), one, one)
        for one in starts
        if one and one.first_day
    ]


def _after_pauses(
    pauses: list[_KeptPause], first_day: date, until: date, paid: ConsentEvent | datetime
) -> date:
    """The end of some paid days, once each pause that kept them has moved it."""
    for kept in pauses:
        at = paid if isinstance(paid, datetime) else paid.at
        if isinstance(paid, ConsentEvent) and paid.kind in STARTS:
            was_left = paid.id < kept.pause.id
        else:  # a charge that had left the queue can go out just after the pause
            was_left = at <= kept.pause.at or (first_day <= kept.first_day and at < kept.resumed_at)
        if was_left and until > kept.first_day:
            until += kept.until - kept.first_day
    return until


def _kept_pauses(subscriber: Subscriber, resume_on: date | None) -> dict[str | None, list[_KeptPause]]:
    """By subscription. One that goes on ends with its subscription, on `resume_on`, or else as if today."""
    kept: defaultdict[str | None, list[_KeptPause]] = defaultdict(list)
    steps = [e for e in subscriber.events if e.first_day and e.kind in (Kind.PAUSE, Kind.RESUME)]
    for step in sorted(steps, key=BY_ID):
        own, day = kept[step.subscription_id], step.first_day or date.min
        if step.kind == Kind.RESUME:
            own[-1] = own[-1]._replace(until=day, resumed_at=step.at)
        else:
            ended_at = next(
                (r.canceled_at for r in subscriber.subscriptions if r.id == step.subscription_id), None
            )
            until = subscriber.day_of(ended_at) if ended_at else resume_on or subscriber.today
            own.append(_KeptPause(step, day, until, subscriber.now))
    return kept
