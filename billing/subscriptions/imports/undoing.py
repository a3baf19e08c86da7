"""Undoing an import: what it created is canceled, and what that was charged is proposed for reversal."""

from collections import Counter
from datetime import datetime

import sqlalchemy as sa
from pydantic import BaseModel

from billing.cases.desk import record_decision
from billing.payments.tables import UNSETTLED, Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.permission.tables import ConsentEventKind
from billing.subscriptions.stops import enforce
from billing.subscriptions.subscriber import load_subscribers, lock_all_numbers
from billing.subscriptions.tables import CancelReason, MemberImport, Subscription, SubscriptionStatus

_BATCH_SIZE = 200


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
    """Those that an undo cancels."""
    billed: int
    """Their billed payments, which an undo proposes for reversal."""
    billed_amounts: dict[str, int]
    unsettled: int
    """Payments that will be proposed too, if they turn out billed."""


def view_import(tx: Transaction, made: MemberImport) -> ImportView:
    its_own = Subscription.c.import_id == made.id
    groups = Payment.c.status, Payment.c.currency
    paid = sa.select(*groups, sa.func.count(), sa.func.sum(Payment.c.amount)).group_by(*groups)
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
        billed=counts[PaymentStatus.BILLED],
        billed_amounts=amounts,
        unsettled=sum(counts[status] for status in UNSETTLED),
    )


def undo_import(runtime: Runtime, made: MemberImport, actor: str, note: str) -> ImportView:
    """Returns what there was to undo. If it is interrupted, running it again finishes it."""
    with runtime.db.read() as tx:
        before = view_import(tx, made)
    after = ""
    while True:
        with runtime.db.write() as tx:
            lock_all_numbers(tx, made.merchant)
            its_own = Subscription.c.import_id == made.id, Subscription.c.id > after
            batch = tx.all(Subscription, *its_own, order_by=[Subscription.c.id], limit=_BATCH_SIZE)
            if not batch:
                done = {"undone_at": runtime.clock.now(), "undone_by": actor, "note": note}
                if tx.update(
                    MemberImport, MemberImport.c.id == made.id, MemberImport.c.undone_at.is_(None), **done
                ):
                    record_decision(runtime, tx, made.id, "undo", actor, note)
                    return before.model_copy(update=done)
                return before
            _undo(runtime, tx, made, [row.msisdn for row in batch if row.msisdn])
        after = batch[-1].id


def _undo(runtime: Runtime, tx: Transaction, made: MemberImport, numbers: list[str]) -> None:
    for subscriber in load_subscribers(runtime, tx, made.merchant, numbers, lock=True).values():
        done = {
            entry.subscription_id for entry in subscriber.record if entry.how == CancelReason.IMPORT_UNDONE
        }
        news = [
            subscriber.records.draft_about(ConsentEventKind.CANCELLATION, row, how=CancelReason.IMPORT_UNDONE)
            for row in subscriber.subscriptions
            if row.import_id == made.id and row.id not in done
        ]
        subscriber.records.add(news)
        enforce(subscriber, news)
