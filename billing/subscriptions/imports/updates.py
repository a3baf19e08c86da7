"""What a newer member file changes for those who are here already, and how that is undone. Pure."""

from collections.abc import Iterator
from datetime import date

from billing.money import format_amount
from billing.subscriptions.rules import lifecycle, pricing
from billing.subscriptions.rules.paid_days import first_free_day, surely_paid_until
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import BY_ID, Subscriber, open_pause
from billing.subscriptions.tables import (
    RENEWING,
    STARTS,
    Consent,
    MemberUpdate,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.tables import ConsentEventKind as Kind

ARREARS = ("retry_at", "declines", "unpaid_periods", "past_due_since")


def price_text(terms: Subscription) -> str:
    return f"{format_amount(terms.amount, terms.currency)} {terms.interval}"


def move_later(subscriber: Subscriber, row: Subscription, day: date, import_id: str) -> Iterator[str]:
    """The other system has charged for the days before. Each of these yields what it has changed."""
    is_pending = row.status == SubscriptionStatus.PENDING
    if day <= (row.next_period if is_pending else surely_paid_until(subscriber, row)):
        return
    is_in_doubt = is_pending or day <= first_free_day(subscriber, row)
    subscriber.log(Kind.CHANGE, row, first_day=day, source_id=import_id)
    if is_in_doubt:  # should our charge for those days turn out failed, it is not tried again
        return
    pays_arrears = row.period is not None and row.period < day
    if day > row.next_period or (pays_arrears and row.retry_at) or _was_passed(subscriber, row, day):
        lifecycle.start_on(row, day)
        yield f"is next charged on {day}, as the file says."
    if pays_arrears and row.past_due_since:
        row.declines, row.unpaid_periods, row.past_due_since = 0, 0, None
        row.status = SubscriptionStatus.ACTIVE if row.status in RENEWING else row.status


def _was_passed(subscriber: Subscriber, row: Subscription, day: date) -> bool:
    """We left its period to the other system, but there it falls due after the cut-over."""
    ours_from = subscriber.ours_from(row)
    return (
        ours_from > date.min
        and row.period is None
        and ours_from <= day < row.next_period == lifecycle.calendar_of(row).start_from(ours_from)
    )


def set_price(subscriber: Subscriber, row: Subscription, price: Price, import_id: str) -> Iterator[str]:
    if price not in (
        pricing.last_set(subscriber, row),
        *map(Price.of, pricing.coming_offers(subscriber, row)),
    ):
        pricing.offer(subscriber, row, price, subscriber.today, import_id)
        pricing.show_cut(subscriber, row)
        when = "after its notice" if price.amount > row.amount else "from the next charge"
        yield f"pays {format_amount(price.amount, row.currency)} {when}."


def pause(subscriber: Subscriber, row: Subscription, import_id: str) -> Iterator[str]:
    if row.status in RENEWING:
        lifecycle.pause(subscriber, row, None, keep_paid_days=False, source_id=import_id)
        yield "is paused."


def cancel(subscriber: Subscriber, row: Subscription, import_id: str) -> Iterator[str]:
    """One who has signed up here is not the other system's to speak for."""
    if row.consent == Consent.EXISTING:
        lifecycle.request_cancellation(subscriber, row, at_period_end=False, source_id=import_id)
        row.release_at = row.release_at and row.release_at + lifecycle.TIME_TO_UNDO
        yield "has left, and is canceled."


def undo(subscriber: Subscriber, row: Subscription, before: MemberUpdate) -> None:
    """Whatever has been charged, stopped or changed since stands. Safe to repeat."""
    own = sorted(subscriber.own(row), key=BY_ID)
    if row.canceled_at and lifecycle.reinstate(subscriber, row, SubscriptionStatus.ACTIVE, before.import_id):
        lifecycle.spare_short_period(row, subscriber.today)
    if row.canceled_at:
        return
    if (paused := open_pause(own)) and paused.source_id == before.import_id:
        lifecycle.resume(subscriber, row, subscriber.today)
    offers = [one for one in pricing.offers_in(own) if one.source_id == before.import_id]
    pricing.withdraw(
        subscriber, row, [one for one in offers if not pricing.has_moved_to(subscriber, row, one)]
    )
    starts = [event for event in own if event.kind in STARTS and event.first_day]
    if starts and starts[-1].source_id == before.import_id and row.period in (None, before.period):
        earlier = [event.first_day for event in starts if event.source_id != before.import_id]
        subscriber.log(Kind.CHANGE, row, first_day=earlier[-1] if earlier else row.period or before.anchor)
        row.anchor, row.next_period = before.anchor, before.next_period
        if row.period and not row.paid_by:
            vars(row).update({name: getattr(row, name) or getattr(before, name) for name in ARREARS})
            if row.declines and row.status == SubscriptionStatus.ACTIVE:
                row.status = SubscriptionStatus.PAST_DUE
