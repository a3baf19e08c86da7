"""Putting a new price on a subscription's record, and keeping the subscription true to that record."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.permission.tables import ConsentEvent, ConsentEventKind, NoticeStep
from billing.subscriptions.rules.lifecycle import calendar_of, days_due
from billing.subscriptions.rules.pricing import Price, coming, notices_of, offer_in_force, offers_in
from billing.subscriptions.tables import PriceChange, PriceNotice, Subscription, SubscriptionStatus

_SHOWN_AS: dict[str | None, PriceNotice] = {
    NoticeStep.ACCEPTED: PriceNotice.ACCEPTED,
    NoticeStep.FAILED: PriceNotice.FAILED,
}


def offer(
    records: ConsentLog, subscription: Subscription, price: Price, first_day: date, source_id: str
) -> None:
    if not any(entry.source_id == source_id for entry in offers_in(records.own(subscription))):
        said = {"first_day": first_day, "source_id": source_id, **price._asdict()}
        records.add([records.draft_about(ConsentEventKind.PRICE, subscription, **said)])


def withdraw(records: ConsentLog, subscription: Subscription, offers: Iterable[ConsentEvent]) -> None:
    for entry in offers:
        said = {"source_id": entry.source_id, "amount": entry.amount}
        records.add([records.draft_about(ConsentEventKind.PRICE_WITHDRAWN, subscription, **said)])


def first_period_from(subscription: Subscription, day: date) -> date:
    """The first at the regular price."""
    calendar = calendar_of(subscription)
    after_intro = calendar.number_of(subscription.next_period) + (subscription.intro_periods_left or 0)
    return calendar.start_from(max(day, calendar.start_of(after_intro)))


def day_to_name(records: ConsentLog, subscription: Subscription, first_day: date | None) -> date:
    """The first period that a rise can reach, if its notice is accepted today."""
    notice = timedelta(days=records.runtime.merchant(subscription.merchant).price_notice_days)
    return first_period_from(subscription, max(first_day or date.min, records.runtime.local_day() + notice))


def untold(records: ConsentLog, subscription: Subscription) -> list[ConsentEvent]:
    own = records.own(subscription)
    rises = [
        entry
        for entry, is_rise in coming(own, Price.of(subscription), records.runtime.local_day())
        if is_rise
    ]
    return [entry for entry in rises if all(step.how == NoticeStep.UNSENT for step in notices_of(own, entry))]


def show_coming_price(records: ConsentLog, subscription: Subscription) -> None:
    own, row = records.own(subscription), subscription
    row.coming_amount = row.coming_from = row.price_notice = row.notice_due_at = None
    if row.status == SubscriptionStatus.CANCELED:
        return
    if untold(records, row):
        row.notice_due_at = records.runtime.clock.now()
    for entry, is_rise in coming(own, Price.of(row), records.runtime.local_day()):
        row.coming_amount = entry.amount
        if is_rise:
            step = next(reversed(notices_of(own, entry)), None)
            row.price_notice = _SHOWN_AS.get(step.how if step else None, PriceNotice.WAITING)
            if step and step.first_day and step.counts_from:
                over_on = records.runtime.local_day(step.counts_from)
                row.coming_from = first_period_from(row, max(step.first_day, over_on))
        else:
            row.coming_from = first_period_from(row, entry.first_day or date.min)
        return


def reprice(records: ConsentLog, due: Sequence[Subscription]) -> set[str]:
    """Gives each the price of the period that is due. Returns the ids of the changes that took effect."""
    now, today, used = records.runtime.clock.now(), records.runtime.local_day(), set()
    for row in due:
        if not any(entry.kind == ConsentEventKind.PRICE for entry in records.about(row)):
            continue
        in_force = offer_in_force(records.own(row), days_due(row, today)[0], today, now)
        price, is_retry = Price.of(in_force), today < row.next_period
        is_other_terms = price.interval != row.interval or price.amount > row.amount
        if not (is_retry and is_other_terms) and price != Price.of(row):
            if price.interval != row.interval:
                row.anchor, row.intro_periods_left = row.next_period, None
            row.amount, row.interval = price
            used.add(in_force.source_id or "")
        show_coming_price(records, row)
    return used


def mark_charged(records: ConsentLog, change_ids: set[str]) -> None:
    if change_ids:
        records.tx.update(
            PriceChange, PriceChange.c.id.in_(change_ids), ~PriceChange.c.is_charged, is_charged=True
        )
