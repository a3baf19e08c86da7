"""Giving a restored database what the `stops_file` has kept of the time that it lost."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.holds.holding import place_hold
from billing.holds.tables import Hold, HoldReason
from billing.messages.tables import Message
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.consent_log import DigestKeys, installation, keys_of
from billing.subscriptions.renewals import withdraw_refused
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import lifecycle, pricing
from billing.subscriptions.rules.calendar import period_around
from billing.subscriptions.rules.consent import cancellations, consent_in, covers, ending
from billing.subscriptions.rules.subscriber import Subscriber, open_pause
from billing.subscriptions.stops import enforce
from billing.subscriptions.stops_file import CHANGES, KeptEvent, read_back, stops_file
from billing.subscriptions.tables import RENEWING, STARTS, CancelReason, ConsentEvent, Subscription
from billing.subscriptions.tables import ConsentEventKind as Kind
from billing.subscriptions.tables import SubscriptionStatus as Status

_PLACED_SINCE = "It was placed in a time that a restore has lost."
_SAME_EVENT = ("digest", "merchant", "kind", "at", "how", "plan", "keyword", "config", "description")


def restore_kept_events(runtime: Runtime) -> Iterator[str]:
    path = stops_file(runtime)
    if path is None or not path.exists():
        why = f"the stops_file {path} does not exist" if path else "no stops_file is set"
        yield (
            f"No stops came back, since {why}. "
            "If you have the file, put it in place and run `strex-billing bill --assume-sent`. "
            "Otherwise, cancel the subscriptions that were stopped since the backup."
        )
        return
    with runtime.db.read() as tx:
        keys = keys_of(runtime, installation(tx))
    lines, holds, unread = read_back(path, keys)
    with runtime.db.write() as tx:
        missing: defaultdict[tuple[str, str], list[KeptEvent]] = defaultdict(list)
        for chunk in in_chunks(list({_identity(kept.event): kept for kept in lines}.values()), 500):
            new = _not_on_record(tx, chunk)
            tx.insert(ConsentEvent, [kept.event for kept in new])
            for kept in new:
                missing[kept.event.merchant, kept.event.digest].append(kept)
        for model, has_work in (
            (Subscription, sa.true()),  # one that has ended may have been charged after a stop that came late
            (Message, Message.c.due_at.is_not(None)),
        ):
            whose = sa.select(model.c.merchant, model.c.msisdn).where(has_work).distinct()
            for merchant, msisdn in tx.execute(whose).all() if missing else ():
                if news := missing.get((merchant, keys.digest(msisdn or ""))):
                    _follow(Repository(runtime, tx), merchant, msisdn, news)
    changed = sum(any(kept.event.kind in CHANGES for kept in news) for news in missing.values())
    stopped = sum(any(kept.event.kind not in CHANGES for kept in news) for news in missing.values())
    if stopped:
        yield f"{path} gave back the stops and cancellations of {stopped} number(s)."
    else:
        yield f"The database has every stop and cancellation that is in {path}."
    if changed:
        yield f"The file gave back the pauses, cuts and billing days of {changed} number(s)."
    yield from _hold_again(runtime, keys, holds)
    if unread:
        yield f"{unread} line(s) of {path} are damaged or of another database, and were passed over."


def _hold_again(runtime: Runtime, keys: DigestKeys, holds: Sequence[dict[str, Any]]) -> Iterator[str]:
    """A release is not made again, since the cause may be back too."""
    with runtime.db.read() as tx:
        stored = {hold.id for hold in tx.where_in(Hold, "id", [hold["id"] for hold in holds])}
        lost = [dict(hold) for hold in holds if hold["id"] not in stored]
        known = sa.union(sa.select(Subscription.c.msisdn), sa.select(Payment.c.msisdn))
        has_numbers = any(hold["digest"] for hold in lost)
        numbers = {keys.digest(one): one for one in tx.execute(known).scalars() if one} if has_numbers else {}
    for hold in lost:
        digest, reason = hold.pop("digest"), HoldReason(hold.pop("reason"))
        if digest and digest not in numbers:
            yield f"Hold {hold['id']} was on a number that the backup does not know. Place it again."
            continue
        with runtime.db.write() as tx:
            made = place_hold(runtime, tx, reason, _PLACED_SINCE, **hold, msisdn=numbers.get(digest))
        yield f"Hold {made.id} was placed after the backup, and is active again."


def _not_on_record(tx: Transaction, lines: Sequence[KeptEvent]) -> list[KeptEvent]:
    on_record = tx.where_in(ConsentEvent, "digest", {kept.event.digest for kept in lines})
    stored = set(map(_identity, on_record))
    withdrawals = [event for event in on_record if event.kind == Kind.CANCELLATION_WITHDRAWN]
    changed = {kept.event.subscription_id for kept in lines if kept.event.kind in CHANGES}
    live = {row.id: row for row in tx.where_in(Subscription, "id", changed) if not row.canceled_at}

    def is_new(event: ConsentEvent) -> bool:
        if event.kind in CHANGES:
            # A change of plan is not kept, and a price of the new plan is not this one's.
            row = live.get(event.subscription_id or "")
            fits = row and (
                event.kind != Kind.PRICE or (event.plan, event.interval) == (row.plan, row.interval)
            )
            return bool(fits) and _identity(event) not in stored
        # Erasure takes an event's subscription away, and that must not bring it back.
        is_stored = not stored.isdisjoint([_identity(event), (*_identity(event)[:-1], None)])
        return not is_stored and not _is_taken_back(event, withdrawals)

    return [kept for kept in lines if is_new(kept.event)]


def _follow(repository: Repository, merchant: str, msisdn: str, news: Sequence[KeptEvent]) -> None:
    subscriber = repository.lock(merchant, [msisdn])[msisdn]
    for row in subscriber.live:
        own = [kept for kept in news if kept.event.subscription_id == row.id]
        is_withdrawn = any(kept.event.kind == Kind.CANCELLATION_WITHDRAWN for kept in own)
        if is_withdrawn and not ending(subscriber.events, row.id):
            row.cancel_on = None
        if changes := [kept for kept in own if kept.event.kind in CHANGES]:
            _change(subscriber, row, changes)
        if any(kept.event.how == CancelReason.REPLACED for kept in own) or (
            not ending(subscriber.events, row.id) and _has_lost_a_canceled_successor(subscriber, row, news)
        ):
            # Its successor is lost, so it keeps its paid days, and the merchant can let it go on.
            lifecycle.request_cancellation(subscriber, row, at_period_end=True)
    enforce(repository, subscriber, [kept.event for kept in news])
    withdraw_refused(repository.runtime, repository.tx, [row.id for row in subscriber.live])


def _has_lost_a_canceled_successor(
    subscriber: Subscriber, row: Subscription, news: Sequence[KeptEvent]
) -> bool:
    """Whatever ended it in the lost time, the number's last word on that service was no."""
    known, consent = {one.id for one in subscriber.subscriptions}, consent_in(subscriber.own(row))
    heard_at = {kept.event.recorded_at for kept in news}
    return any(
        event.how == CancelReason.REQUESTED and not event.allow_duplicate and covers(event, row)
        for event in cancellations(subscriber.events)
        if event.subscription_id not in known and event.recorded_at in heard_at
        if consent and consent.recorded_at < event.recorded_at
    )


def _change(subscriber: Subscriber, row: Subscription, changes: Sequence[KeptEvent]) -> None:
    """A billing day that has come since is then due, and so is treated as possibly charged."""
    for event, _, calendar in changes:
        day, anchor = calendar["next_period"], calendar["anchor"]
        if not (day and anchor) or day == row.next_period:
            continue
        is_later = day > row.next_period
        is_move = event.kind in (*STARTS, Kind.RESUME) and (is_later or event.interval == row.interval)
        was_tried = event.kind == Kind.PAUSE and is_later
        if is_move or was_tried:
            row.anchor, row.next_period, row.retry_at = anchor, day, None
        if was_tried:  # the period before that day, in the lost time
            row.period, _ = period_around(anchor, row.interval, day - timedelta(days=1))
            row.attempts, row.paid_by = 1, None
    if open_pause(subscriber.own(row)):
        if row.status in (*RENEWING, Status.PAUSED):
            row.status, row.resume_on = Status.PAUSED, changes[-1].calendar["resume_on"]
    elif row.status == Status.PAUSED:
        row.status, row.resume_on = Status.PAST_DUE if row.declines else Status.ACTIVE, None
    if any(kept.event.kind == Kind.PRICE for kept in changes):
        pricing.show_cut(subscriber, row)


def _is_taken_back(line: ConsentEvent, withdrawals: Sequence[ConsentEvent]) -> bool:
    """Release 0.2.0 wrote the file before the commit, so it also has the tries that a crash rolled back."""
    return line.kind == Kind.CANCELLATION and any(
        event.subscription_id == line.subscription_id and event.at > line.at for event in withdrawals
    )


def _identity(event: ConsentEvent) -> tuple[object, ...]:
    change = (event.source_id, event.amount, event.first_day) if event.kind in CHANGES else ()
    return *(getattr(event, name) for name in _SAME_EVENT), *change, event.subscription_id
