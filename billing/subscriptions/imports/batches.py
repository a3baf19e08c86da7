"""What every import has: its options, its summary, its batches and its undo."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel

from billing.cases.desk import record_decision
from billing.facts import Method
from billing.holds.holding import hold_of, place_hold, release_holds
from billing.holds.tables import HoldReason
from billing.payments.tables import UNSETTLED, Payment, PaymentStatus
from billing.reversals.decisions import NOT_APPROVED
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.external import place_charges
from billing.subscriptions.imports import updates
from billing.subscriptions.plans.notices import withdraw_untrue_notices
from billing.subscriptions.plans.unusual_prices import Offer, why_unusual
from billing.subscriptions.refunds import propose_for_erased_members
from billing.subscriptions.renewals import withdraw_refused
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import lifecycle, pricing
from billing.subscriptions.rules.consent import has_own_consent
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.stops import enforce
from billing.subscriptions.tables import (
    CancelReason,
    ConsentEventKind,
    Interval,
    MemberImport,
    MemberUpdate,
    Subscription,
    SubscriptionStatus,
)

_UNDONE_AT_ONCE = 200


@dataclass(frozen=True)
class ImportOptions:
    merchant: str
    gateway: str | None
    plan: str | None
    filename: str
    actor: str
    dry_run: bool = False
    add_similar: bool = False
    check_consents: bool = False
    update: bool = False


@dataclass
class ImportSummary:
    id: str
    passed_over: list[str]
    new: int = 0
    known: int = 0
    """Subscribers that are here already, and rows that repeat another."""
    due_at_once: int = 0
    amounts: Counter[tuple[Interval, str]] = field(default_factory=Counter)
    """What the new ones pay each period, by interval and currency."""
    left_out: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """With `update`: members from earlier files who are not in this one."""
    ended: int = 0
    stops: int = 0
    is_stored: bool = False
    """It has made or changed something that can be undone."""
    unusual: str | None = None
    """Why all that it stores is held."""
    hold_id: str | None = None

    def judge_prices(self, runtime: Runtime, merchant: str, offers: Counter[Offer]) -> None:
        """Comes before the first batch."""
        with runtime.db.read() as tx:
            self.unusual = why_unusual(tx, merchant, offers)

    def count(self, draft: Subscription, subscriber: Subscriber) -> None:
        if draft.canceled_at:
            self.ended += 1
            return
        self.new += 1
        if lifecycle.is_running(draft) and draft.next_period <= subscriber.today:
            ours_from = subscriber.ours_from(draft)
            self.due_at_once += lifecycle.period_on(draft, subscriber.today)[0] >= ours_from
        self.amounts[draft.interval, draft.currency] += draft.amount

    def leave_out(self, row: int, msisdn: str, why: str) -> None:
        self.left_out.append(f"row {row}, {msisdn}: {why}")


class ImportBatch(NamedTuple):
    repository: Repository
    subscribers: dict[str, Subscriber]
    new: list[Subscription]
    """The caller lists those that it has added to their subscribers."""
    updates: dict[str, MemberUpdate]
    """And those that it has changed, by id."""


@contextmanager
def import_batch(
    runtime: Runtime, options: ImportOptions, summary: ImportSummary, numbers: list[str]
) -> Iterator[ImportBatch]:
    """One transaction. Counts what is new, and stores it unless this is a dry run."""
    with runtime.db.read() if options.dry_run else runtime.db.write() as tx:
        repository = Repository(runtime, tx)
        load = repository.read if options.dry_run else repository.lock
        batch = ImportBatch(repository, load(options.merchant, numbers), [], {})
        yield batch
        for draft in batch.new:
            summary.count(draft, batch.subscribers[draft.msisdn])
        if (batch.new or batch.updates) and not options.dry_run:
            made = MemberImport(
                id=summary.id,
                merchant=options.merchant,
                filename=options.filename,
                created_by=options.actor,
                created_at=runtime.clock.now(),
            )
            if tx.insert_if_new(MemberImport, made) and summary.unusual:
                scope = {"merchant": made.merchant, "import_id": made.id}
                summary.hold_id = place_hold(
                    runtime, tx, HoldReason.UNUSUAL_PRICE, summary.unusual, **scope
                ).id
            tx.insert(MemberUpdate, list(batch.updates.values()), skip_existing=True)
            repository.save(announce_moves=True)
            _follow_changes(repository, batch.subscribers.values(), batch.updates)
            summary.is_stored = True


def _follow_changes(
    repository: Repository, subscribers: Collection[Subscriber], changed: Collection[str]
) -> None:
    """What is queued may no longer be due, and another system's charges may pay other periods."""
    place_charges(repository, subscribers)
    rows = [(one, row) for one in subscribers for row in one.subscriptions if row.id in changed]
    if rows:
        withdraw_untrue_notices(repository.tx, rows)
        repository.save()
        withdraw_refused(repository.runtime, repository.tx, list(changed))


class ImportView(BaseModel):
    id: str
    merchant: str
    filename: str
    created_at: datetime
    created_by: str
    undone_at: datetime | None
    undone_by: str | None
    note: str | None
    subscriptions: int
    live: int
    """Those that an undo cancels, unless they have sent the keyword since."""
    changed: int
    """Subscriptions that were here before, and whose changes an undo takes back."""
    billed: int
    """Their billed payments with no refund on its way, which an undo proposes for reversal."""
    billed_amounts: dict[str, int]
    hold_id: str | None
    unsettled: int
    """Payments that will be proposed too, if they turn out billed."""


def view_import(tx: Transaction, made: MemberImport) -> ImportView:
    its_own = Subscription.c.import_id == made.id
    groups = Payment.c.status, Payment.c.currency
    is_approved = Reversal.c.status.not_in(NOT_APPROVED)
    is_being_refunded = sa.exists().where(Reversal.c.payment_id == Payment.c.id, is_approved)
    paid = (
        sa.select(*groups, sa.func.count(), sa.func.sum(Payment.c.amount))
        .where(Payment.c.method != Method.EXTERNAL, ~is_being_refunded)
        .group_by(*groups)
    )
    counts: Counter[str] = Counter()
    amounts = {}
    for status, currency, count, amount in tx.execute(
        paid.where(Payment.c.subscription_id.in_(sa.select(Subscription.c.id).where(its_own)))
    ):
        counts[status] += count
        if status == PaymentStatus.BILLED:
            amounts[currency] = int(amount)
    return ImportView(
        **vars(made),
        subscriptions=tx.count(Subscription, its_own),
        live=tx.count(Subscription, its_own, Subscription.c.status != SubscriptionStatus.CANCELED),
        changed=tx.count(MemberUpdate, MemberUpdate.c.import_id == made.id),
        hold_id=hold_of(tx, import_id=made.id),
        billed=counts[PaymentStatus.BILLED],
        billed_amounts=amounts,
        unsettled=sum(counts[status] for status in UNSETTLED),
    )


def undo_import(runtime: Runtime, made: MemberImport, actor: str, note: str) -> ImportView:
    """Cancels what it created, and proposes its charges for reversal. Returns what there was to undo.

    If it is interrupted, running it again finishes it.
    """
    if not made.undone_at:
        with runtime.db.write() as tx:
            place_hold(
                runtime, tx, HoldReason.IMPORT_UNDO, note, actor, merchant=made.merchant, import_id=made.id
            )
    with runtime.db.read() as tx:
        before = view_import(tx, made)
    after = ""
    while True:
        with runtime.db.write() as tx:
            batch = _next_to_undo(tx, made, after)
            if not batch:
                for reason in (HoldReason.IMPORT_UNDO, HoldReason.UNUSUAL_PRICE):
                    release_holds(runtime, tx, actor, note, import_id=made.id, reason=reason)
                before.hold_id = hold_of(tx, import_id=made.id)
                done = {"undone_at": runtime.clock.now(), "undone_by": actor, "note": note}
                if tx.update(
                    MemberImport, MemberImport.c.id == made.id, MemberImport.c.undone_at.is_(None), **done
                ):
                    record_decision(runtime, tx, made.id, "undo", actor, note)
                    return before.model_copy(update=done)
                return before
            erased = [row.id for row in batch if not row.msisdn and row.import_id == made.id]
            propose_for_erased_members(runtime, tx, erased)
            _undo(Repository(runtime, tx), made, [row.msisdn for row in batch if row.msisdn])
        after = batch[-1].id


def _next_to_undo(tx: Transaction, made: MemberImport, after: str) -> list[Subscription]:
    ids: list[str] = []
    for import_id, id_ in (
        (Subscription.c.import_id, Subscription.c.id),
        (MemberUpdate.c.import_id, MemberUpdate.c.subscription_id),
    ):
        ids += tx.execute(
            sa.select(id_).where(import_id == made.id, id_ > after).order_by(id_).limit(_UNDONE_AT_ONCE)
        ).scalars()
    return tx.all(
        Subscription, Subscription.c.id.in_(ids), order_by=[Subscription.c.id], limit=_UNDONE_AT_ONCE
    )


def _undo(repository: Repository, made: MemberImport, numbers: list[str]) -> None:
    subscribers = repository.lock(made.merchant, numbers).values()
    ids = [row.id for subscriber in subscribers for row in subscriber.subscriptions]
    its_own = MemberUpdate.c.import_id == made.id, MemberUpdate.c.subscription_id.in_(ids)
    before = {update.subscription_id: update for update in repository.tx.all(MemberUpdate, *its_own)}
    for subscriber in subscribers:
        done = {
            event.subscription_id for event in subscriber.events if event.how == CancelReason.IMPORT_UNDONE
        }
        for row in subscriber.subscriptions:
            if row.import_id == made.id and row.id not in done:
                _take_away(subscriber, row, made)
            elif row.id in before:
                updates.undo(subscriber, row, before[row.id])
    repository.save(announce_moves=True)
    _follow_changes(repository, subscribers, ids)
    for subscriber in subscribers:
        enforce(repository, subscriber)


def _take_away(subscriber: Subscriber, row: Subscription, made: MemberImport) -> None:
    """One who has sent the keyword since stays, at no more than the price that they ordered at."""
    subscriber.log(ConsentEventKind.CANCELLATION, row, how=CancelReason.IMPORT_UNDONE, source_id=made.id)
    orders = [
        e for e in subscriber.own(row) if e.kind == ConsentEventKind.CONSENT and has_own_consent(e, made.id)
    ]
    if not orders:
        lifecycle.cancel(subscriber, row, CancelReason.IMPORT_UNDONE)
    elif not row.canceled_at and pricing.Price.of(row).is_higher_than(
        ordered_at := pricing.Price.of(orders[-1])
    ):
        pricing.offer(subscriber, row, ordered_at, subscriber.today, made.id)
        pricing.show_cut(subscriber, row)
