"""Loading subscribers, and saving what the rules have changed, with its events.

Its locks have their place in one order, which docs/architecture.md gives.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from datetime import date, datetime
from functools import cache, cached_property
from operator import attrgetter
from typing import Any

import sqlalchemy as sa

from billing.holds.holding import active_holds
from billing.holds.tables import Hold
from billing.payments.tables import UNSETTLED, Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction, is_in
from billing.subscriptions.consent_log import DigestKeys, installation, keys_of
from billing.subscriptions.locks import lock_numbers
from billing.subscriptions.rules.calendar import PER_YEAR
from billing.subscriptions.rules.paid_days import has_kept_days
from billing.subscriptions.rules.pricing import period_amount
from billing.subscriptions.rules.schedule import attempt_id, refresh
from billing.subscriptions.rules.subscriber import Subscriber, latest
from billing.subscriptions.schemas import Access, SubscriptionState, view_access
from billing.subscriptions.stops_file import lines_of, send_to_file
from billing.subscriptions.tables import (
    EXTERNAL,
    RENEWING,
    STANDINGS,
    CancelReason,
    ConsentEvent,
    ConsentEventKind,
    Installation,
    Movement,
    MovementKind,
    Subscription,
    SubscriptionStatus,
)
from billing.subscriptions.tables import SubscriptionStatus as Status
from billing.webhooks.events import emit

Loaded = tuple[Subscriber, Subscription]

_BOOKKEEPING = frozenset(
    (
        *("period", "next_period", "paid_by", "attempts", "declines", "retry_at", "rejected_at", "due_at"),
        *("unpaid_periods", "failure_code", "failure_repeats", "skipped_periods", "past_due_since"),
        *("intro_periods_left", "amount_before_cut", "coming_prices", "notice_due_at", "remind_on"),
        *("arrival", "allow_duplicate", "release_at", "lease_token", "tries"),
    )
)
"""A change to any other field gives an event. These change with a renewal, which has its payment's."""
_OLDEST_FIRST = attrgetter("created_at", "id")
_LEAVINGS: dict[str | None, MovementKind] = {
    CancelReason.UNPAID: MovementKind.LOST,
    CancelReason.LASTING_FAILURE: MovementKind.LOST,
    CancelReason.REPLACED: MovementKind.SWITCHED,
    CancelReason.IMPORT_UNDONE: MovementKind.NEW,  # it takes back the arrival
}
_GROUP = ("merchant", "gateway", "currency", "day", "plan", "kind")


BaseChange = tuple[Subscription | None, Subscription, date]
"""A subscription before and after a change, and the day."""


class Repository:
    """For one transaction. Only what `lock` and `hold...` return can be changed and saved.

    `since` leaves out the payments for earlier days, so that a long history costs a batch nothing. The rest
    is loaded for the few that need it.
    """

    def __init__(self, runtime: Runtime, tx: Transaction) -> None:
        self.runtime, self.tx = runtime, tx
        self._subscribers: dict[tuple[str, str], Subscriber] = {}
        self._partial: dict[Subscriber, date] = {}
        self._held: dict[str, Subscription] = {}
        """Each locked subscription, as it is stored."""

    @cached_property
    def _installation(self) -> Installation:
        return installation(self.tx)

    @cached_property
    def keys(self) -> DigestKeys:
        return keys_of(self.runtime, self._installation)

    @cached_property
    def holds(self) -> list[Hold]:
        return active_holds(self.tx)

    @property
    def restored_at(self) -> datetime | None:
        return self._installation.restored_at

    def was_restored_since(self, day: date) -> bool:
        return self.restored_at is not None and day <= self.runtime.local_day(self.restored_at)

    def lock(
        self, merchant: str, numbers: Sequence[str], with_payments: bool = True
    ) -> dict[str, Subscriber]:
        """For a stop, a sign-up or a change, which must see each other whichever nodes they reach."""
        lock_numbers(self.tx, {(merchant, msisdn) for msisdn in numbers}, with_payments)
        return self.hold(merchant, numbers)

    def hold(self, merchant: str, numbers: Sequence[str]) -> dict[str, Subscriber]:
        """Locks their subscriptions alone. Whoever logs anything about a subscription holds its row."""
        return self._load_numbers(merchant, numbers, lock=True)

    def read(self, merchant: str, numbers: Sequence[str]) -> dict[str, Subscriber]:
        return self._load_numbers(merchant, numbers, lock=False)

    def hold_rows(self, locked: Sequence[Subscription], since: date | None = None) -> list[Loaded]:
        self._held |= {row.id: copy(row) for row in locked}
        return self.read_rows(locked, since)

    def read_rows(self, rows: Sequence[Subscription], since: date | None = None) -> list[Loaded]:
        subscribers = self._add(((row.merchant, row.msisdn) for row in rows), rows)
        self._load(subscribers, since, has_all_rows=False)
        return [(self._subscribers[row.merchant, row.msisdn], row) for row in rows]

    def read_whole(self, rows: Sequence[Subscription]) -> list[Subscriber]:
        """The rows are all that their subscribers have."""
        subscribers = self._add(((row.merchant, row.msisdn) for row in rows), rows)
        self._load(subscribers, None, has_all_rows=True)
        return subscribers

    def hold_payers(self, payments: Sequence[Payment]) -> dict[str, Subscriber]:
        """By payment. All of a number's subscriptions are locked, so that two payments see each other."""
        owners = {(payment.merchant, payment.msisdn or "") for payment in payments}
        rows = self.tx.where_in(Subscription, "msisdn", {msisdn for _, msisdn in owners}, lock=True)
        self.hold_rows([row for row in rows if (row.merchant, row.msisdn) in owners], _first_period(payments))
        return {row.id: self._subscribers[row.merchant, row.msisdn or ""] for row in payments}

    def read_logs(self, payments: Sequence[Payment]) -> dict[str, Subscriber]:
        """By payment, with the consent log alone."""
        subscribers = self._add(((row.merchant, row.msisdn or "") for row in payments), [])
        self._load_events(subscribers, _first_period(payments))
        return {row.id: self._subscribers[row.merchant, row.msisdn or ""] for row in payments}

    def _load_numbers(self, merchant: str, numbers: Sequence[str], lock: bool) -> dict[str, Subscriber]:
        rows = [
            row for row in self.tx.where_in(Subscription, "msisdn", numbers, lock) if row.merchant == merchant
        ]
        self._held |= {row.id: copy(row) for row in rows if lock}
        subscribers = self._add(((merchant, msisdn) for msisdn in numbers), rows)
        self._load(subscribers, None, has_all_rows=True)
        return {subscriber.msisdn: subscriber for subscriber in subscribers}

    def _add(self, owners: Iterable[tuple[str, str]], rows: Sequence[Subscription]) -> list[Subscriber]:
        runtime, now = self.runtime, self.runtime.clock.now()
        if not (owners := list(dict.fromkeys(owners))):
            return []
        observed = observed_until(runtime, self._installation)
        added = {
            (merchant, msisdn): Subscriber(
                merchant,
                msisdn,
                self.keys.digest(msisdn),
                runtime.merchant(merchant),
                runtime.settings.timezone,
                now,
                observed,
            )
            for merchant, msisdn in owners
        }
        for row in sorted(rows, key=_OLDEST_FIRST):
            added[row.merchant, row.msisdn].subscriptions.append(row)
        self._subscribers |= added
        return list(added.values())

    def _load(self, subscribers: Sequence[Subscriber], since: date | None, has_all_rows: bool) -> None:
        # The log is read last, so that a payment which is billed meanwhile shows in one or the other.
        if since is None:
            self._load_context(subscribers, has_all_rows)
            self._load_events(subscribers, None)
            return
        self._load_events(subscribers, since)
        self._partial |= dict.fromkeys(subscribers, since)
        self._find_lost_periods(subscribers)
        self._complete(filter(_needs_all_its_history, subscribers))

    def _complete(self, subscribers: Iterable[Subscriber]) -> None:
        if partial := {one: self._partial.pop(one) for one in subscribers if one in self._partial}:
            self._load_context(list(partial), has_all_rows=False)
            by_digest = {(one.merchant, one.digest): one for one in partial}
            for event in self.tx.where_in(ConsentEvent, "digest", {one.digest for one in partial}):
                one = by_digest.get((event.merchant, event.digest))
                if one and event.until and event.until <= partial[one] and event.how != EXTERNAL:
                    one.events.append(event)

    def _load_context(self, subscribers: Sequence[Subscriber], has_all_rows: bool) -> None:
        """Their other subscriptions, and the payments that have no outcome yet."""
        by_number = {
            (one.merchant, one.msisdn): one for one in subscribers if one.msisdn and one.subscriptions
        }
        numbers = {msisdn for _, msisdn in by_number}
        for row in () if has_all_rows else self.tx.where_in(Subscription, "msisdn", numbers):
            one = by_number.get((row.merchant, row.msisdn))
            if one and all(known.id != row.id for known in one.subscriptions):
                one.subscriptions = sorted([*one.subscriptions, row], key=_OLDEST_FIRST)
        owners = {row.id: one for one in by_number.values() for row in one.subscriptions}
        statement = _open_payments(self.tx.is_postgresql)
        for payment in self.tx.rows(Payment, statement, {"wanted": list(owners)}) if owners else ():
            owners[payment.subscription_id or ""].open_payments.append(payment)
        self._find_lost_periods(subscribers)

    def _load_events(self, subscribers: Sequence[Subscriber], since: date | None) -> None:
        by_digest = {(one.merchant, one.digest): one for one in subscribers if one.msisdn}
        asked = {"wanted": list({digest for _, digest in by_digest}), "since": since or date.min}
        for event in self.tx.rows(ConsentEvent, _events(self.tx.is_postgresql), asked) if by_digest else ():
            if one := by_digest.get((event.merchant, event.digest)):
                one.events.append(event)

    def _find_lost_periods(self, subscribers: Sequence[Subscriber]) -> None:
        """A period's first attempt is put on record by the restore itself. Later ones may be lost."""
        if not subscribers or (restored_at := self.restored_at) is None:
            return
        unpaid = {
            attempt_id(row.id, row.period, 1): (one, row)
            for one in subscribers
            for row in one.subscriptions
            if row.attempts and row.period and not row.paid_by and self.was_restored_since(row.period)
            # A stop from the lost time ends it on the day of the restore.
            if row.canceled_at is None or one.day_of(row.canceled_at) >= one.day_of(restored_at)
        }
        made_since = {
            row.id for row in self.tx.where_in(Payment, "id", unpaid) if row.created_at > restored_at
        }
        for first_attempt, (one, row) in unpaid.items():
            if first_attempt not in made_since:
                gateway = self.runtime.gateways.get(row.gateway)
                one.lost_periods[row.id] = bool(gateway and gateway.capabilities.polls)

    def save(self, *chosen: Subscriber, announce_moves: bool = False, quietly: bool = False) -> None:
        """Of these subscribers, or else of all that it has loaded."""
        subscribers = chosen or list(self._subscribers.values())
        stored: list[Subscription] = []
        changes: list[tuple[Subscriber, Subscription | None, Subscription]] = []
        for subscriber in subscribers:
            for row in subscriber.subscriptions:
                was = self._held.get(row.id)
                if was is None and row.is_stored:
                    if row.changed_fields():
                        raise RuntimeError(f"subscription {row.id} was changed without its lock")
                    continue
                refresh(subscriber, row)
                stored += [row] if was else []
                if was is None or _is_news(subscriber, was, row, announce_moves):
                    changes.append((subscriber, was, row))
        # Before the log is written, or else what is new in it would be read a second time.
        self._complete(subscriber for subscriber, _, _ in changes)
        self.tx.insert(Subscription, [row for _, was, row in changes if was is None])
        self.tx.save(stored)
        self._save_events(subscribers)
        if changes and not quietly:
            self._announce(changes)
        self._held |= {row.id: copy(row) for _, _, row in changes}

    def _save_events(self, subscribers: Iterable[Subscriber]) -> None:
        events, lines = [], list[dict[str, Any]]()
        for subscriber in subscribers:
            if subscriber.unsaved and subscriber.msisdn:  # an erased number has no log
                events += subscriber.unsaved
                lines += lines_of(subscriber, self.keys, subscriber.unsaved)
            subscriber.unsaved = []
        self.tx.insert(ConsentEvent, events)
        send_to_file(self.runtime, self.tx, lines)

    def _announce(self, changes: Sequence[tuple[Subscriber, Subscription | None, Subscription]]) -> None:
        today = self.runtime.local_day()
        steps: list[BaseChange] = [(was, row, today) for _, was, row in changes]
        store_movements(self.tx, steps)
        outlooks: dict[object, dict[str, Any]] = {}
        events = (
            (
                f"subscription.{'updated' if was and was.status == row.status else row.status}",
                SubscriptionState(one, row).view(outlooks),
            )
            for one, was, row in changes
            if was or row.status not in (Status.PENDING, Status.CANCELED)
        )
        emit(self.runtime, self.tx, events)


def _needs_all_its_history(subscriber: Subscriber) -> bool:
    return has_kept_days(subscriber.events) or any(
        row.coming_prices or row.amount_before_cut or row.status == Status.PAUSED
        for row in subscriber.subscriptions
    )


def _is_news(subscriber: Subscriber, was: Subscription, row: Subscription, announce_moves: bool) -> bool:
    logged = [event for event in subscriber.unsaved if event.subscription_id == row.id]
    # A day that is moved within the period takes away its retry.
    is_moved = row.next_period != was.next_period or (
        was.retry_at and latest(logged, ConsentEventKind.CHANGE)
    )
    return (
        bool(announce_moves and is_moved)
        or any(_revises_paid_days(subscriber, event) for event in logged if event.kind in STANDINGS)
        or not _BOOKKEEPING.issuperset(row.changed_fields())
    )


def _revises_paid_days(subscriber: Subscriber, standing: ConsentEvent) -> bool:
    """A payment that is simply paid has its own event."""
    words = [e for e in subscriber.events if e.source_id == standing.source_id and e.kind in STANDINGS]
    return standing.kind != ConsentEventKind.PAID or len(words) > 1


def observed_until(runtime: Runtime, stored: Installation) -> dict[str, date]:
    """By account. An earlier setting brings the day forward, but not into the past."""
    days = {name: date.fromisoformat(day) for name, day in (stored.observed_until or {}).items()}
    for name, account in runtime.settings.gateways.items():
        if account.observe_until:
            days[name] = max(account.observe_until, min(days.get(name, date.min), runtime.local_day()))
    return days


def _first_period(payments: Iterable[Payment]) -> date | None:
    return min((payment.period for payment in payments if payment.period), default=None)


@cache
def _open_payments(is_postgresql: bool) -> sa.Executable:
    # Statuses are only ruled out, so that no planner prefers their index.
    is_open = (Payment.c.status != status for status in PaymentStatus if status not in UNSETTLED)
    return Payment.select.where(is_in(Payment.c.subscription_id, is_postgresql), *is_open)


@cache
def _events(is_postgresql: bool) -> sa.Executable:
    is_recent = ConsentEvent.c.until.is_(None) | (ConsentEvent.c.until > sa.bindparam("since"))
    # What an external payment pays for can change, and its latest word must not be the one left out.
    is_recent |= ConsentEvent.c.how == EXTERNAL
    return ConsentEvent.select.where(is_in(ConsentEvent.c.digest, is_postgresql), is_recent)


def states_of(runtime: Runtime, rows: Sequence[Subscription]) -> list[SubscriptionState]:
    with runtime.db.read() as tx:
        return [SubscriptionState(*loaded) for loaded in Repository(runtime, tx).read_rows(rows)]


def access_of(runtime: Runtime, msisdn: str, merchant: str | None, plan: str | None = None) -> Access:
    """With no `merchant`, at all of them. It takes four indexed queries, and a fifth soon after a restore."""
    with runtime.db.read() as tx:
        rows = [
            row for row in tx.where_in(Subscription, "msisdn", [msisdn]) if merchant in (None, row.merchant)
        ]
        subscribers = Repository(runtime, tx).read_whole(rows)
    found = (service for subscriber in subscribers for service in view_access(subscriber))
    return Access(msisdn=msisdn, data=[service for service in found if plan in (None, service.plan)])


def _revenue(row: Subscription | None) -> int | None:
    """By the month. None before it has begun, and after it has ended."""
    if row is None or row.status in (SubscriptionStatus.PENDING, SubscriptionStatus.CANCELED):
        return None
    return (period_amount(row) * PER_YEAR[row.interval] + 6) // 12 if row.status in RENEWING else 0


def _movements(
    was: Subscription | None, row: Subscription
) -> Iterator[tuple[str | None, MovementKind, int, int]]:
    """Each with its plan, and what it adds to the subscribers and the revenue."""
    before, after = _revenue(was), _revenue(row)
    if was and before is not None and after is not None:
        if was.plan != row.plan:
            yield was.plan, MovementKind.SWITCHED, -1, -before
            yield row.plan, MovementKind.SWITCHED, 1, after
        elif after != before:
            yield (
                row.plan,
                MovementKind.EXPANSION if after > before else MovementKind.CONTRACTION,
                0,
                after - before,
            )
    elif was and before is not None:
        yield was.plan, _boundary(row), -1, -before
    elif after is not None:
        yield row.plan, _boundary(was) if was and was.cancel_reason in _LEAVINGS else _boundary(row), 1, after


def _boundary(row: Subscription) -> MovementKind:
    """Why it has left, or else how it came. What is undone takes back its own kind."""
    if row.cancel_reason:
        return _LEAVINGS.get(row.cancel_reason, MovementKind.STOPPED)
    return row.arrival or MovementKind.NEW


def store_movements(tx: Transaction, steps: Iterable[BaseChange]) -> None:
    """What changes add to the subscribers and the monthly revenue. Summed, so that it tells of no one."""
    sums: defaultdict[tuple[Any, ...], list[int]] = defaultdict(lambda: [0, 0])
    for was, row, day in steps:
        for plan, kind, subscribers, revenue in _movements(was, row):
            total = sums[row.merchant, row.gateway, row.currency, day, plan, kind]
            total[0], total[1] = total[0] + subscribers, total[1] + revenue
    rows = [
        Movement(**dict(zip(_GROUP, group, strict=True)), subscribers=subscribers, revenue=revenue)
        for group, (subscribers, revenue) in sums.items()
    ]
    tx.insert(Movement, rows)
