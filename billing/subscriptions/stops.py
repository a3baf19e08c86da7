"""Putting a stop on record, and ending whatever the record no longer allows."""

from collections.abc import Sequence
from datetime import datetime

from billing.messages.withdrawals import withdraw_messages
from billing.subscriptions.holding_back import withdraw_refused
from billing.subscriptions.permission.tables import ConsentEvent, ConsentEventKind
from billing.subscriptions.refunds import review
from billing.subscriptions.repository import changing
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.consent import Charge, Refusal, covers, refusal
from billing.subscriptions.rules.subscriber import Service
from billing.subscriptions.subscriber import Subscriber
from billing.subscriptions.tables import CancelReason, Subscription, SubscriptionStatus

ENDINGS = {
    Refusal.STOPPED: CancelReason.STOPPED,
    Refusal.CANCELED: CancelReason.REQUESTED,
    Refusal.IMPORT_UNDONE: CancelReason.IMPORT_UNDONE,
}


def stop_entries(
    subscriber: Subscriber, named: Sequence[Service], at: datetime, heard_at: datetime, source_id: str
) -> list[ConsentEvent]:
    """With nothing `named`, one that stops everything."""
    # If the clock has been set back, what is on record was stamped later than a stop that follows it.
    if (
        latest := max((entry.recorded_at for entry in subscriber.record), default=at)
    ) > subscriber.records.runtime.clock.now():
        at = heard_at = latest
    names = ("plan", "keyword", "config", "description")
    services = {tuple(getattr(service, name) for name in names): None for service in named}
    return [
        subscriber.records.draft(
            ConsentEventKind.STOP,
            subscriber.merchant,
            subscriber.msisdn,
            at=at,
            recorded_at=heard_at,
            source_id=source_id,
            **dict(zip(names, service, strict=False)),
        )
        for service in services or [()]
    ]


def enforce(
    subscriber: Subscriber, news: Sequence[ConsentEvent], auto_approve: bool = True
) -> list[Subscription]:
    """After stops or cancellations were added to the record. Returns the subscriptions that they end."""
    runtime, tx = subscriber.records.runtime, subscriber.records.tx
    ended = []
    with changing(subscriber.records, subscriber.live):
        for row in subscriber.live:
            reason = refusal(subscriber.record, Charge(row.id))
            if reason and reason in ENDINGS and not (reason == Refusal.CANCELED and row.cancel_on):
                lifecycle.cancel(row, ENDINGS[reason], runtime.clock.now())
                ended.append(row)
    for stop in (entry for entry in news if entry.kind == ConsentEventKind.STOP):
        over = [row for row in subscriber.subscriptions if row.status == SubscriptionStatus.CANCELED]
        services = [row.id for row in over if covers(stop, row)]
        going_on = [row.id for row in subscriber.live]
        everything_until = stop.recorded_at if stop.description is None else None
        withdraw_messages(
            runtime, tx, subscriber.merchant, subscriber.msisdn, services, going_on, everything_until
        )
    review(subscriber, auto_approve)
    withdraw_refused(runtime, tx, [row.id for row in ended])
    return ended
