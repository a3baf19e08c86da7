"""Taking a subscriber's locks ahead of work that would otherwise come upon them out of order.

The order is in docs/architecture.md. SQLite has one writer at a time, and needs none of this.
"""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from billing.facts import Method
from billing.messages.automatic import Occasion
from billing.messages.tables import Message
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction, is_in
from billing.subscriptions.tables import Subscription

Owner = tuple[str, str]
"""A merchant and a number."""

_LOCK_PAYMENTS = (
    sa.select(Payment.c.id)
    .where(is_in(Payment.c.msisdn, is_postgresql=True))
    .where(Payment.c.merchant.in_(sa.bindparam("merchants", expanding=True)))
    .where(Payment.c.subscription_id.is_not(None), Payment.c.status != PaymentStatus.FAILED)
    .where(Payment.c.step != Step.SEND)  # a stop waits for no sender, which asks the rule again itself
    .order_by(Payment.c.id)
    .with_for_update(key_share=True)
)
_LOCK_SUBSCRIPTIONS = (
    sa.select(Subscription.c.id)
    .where(is_in(Subscription.c.msisdn, is_postgresql=True))
    .order_by(Subscription.c.id)
    .with_for_update(key_share=True)
)


def lock_numbers(tx: Transaction, owners: Collection[Owner], with_payments: bool) -> None:
    """Several take their merchants whole, since the server has room for only so many named locks."""
    if not (tx.is_postgresql and owners):
        return
    merchants = sorted({merchant for merchant, _ in owners})
    if with_payments:  # any of them may have to be withdrawn, or give up its period
        tx.execute(_LOCK_PAYMENTS, {"wanted": [msisdn for _, msisdn in owners], "merchants": merchants})
    if len(owners) == 1:
        _lock_each(tx, owners)
    else:
        tx.lock(*(f"subscribers:{merchant}" for merchant in merchants))


def _lock_each(tx: Transaction, owners: Collection[Owner]) -> None:
    tx.lock(*{f"subscribers:{merchant}" for merchant, _ in owners}, shared=True)
    tx.lock(*(f"subscriber:{merchant}:{msisdn}" for merchant, msisdn in owners))


def _lock_subscriptions(tx: Transaction, numbers: Collection[str]) -> None:
    if tx.is_postgresql and numbers:
        tx.execute(_LOCK_SUBSCRIPTIONS, {"wanted": list(numbers)})


def lock_subscribers(tx: Transaction, owners: Collection[Owner]) -> None:
    """For a transaction that loads them a few at a time."""
    lock_numbers(tx, owners, with_payments=True)
    _lock_subscriptions(tx, {msisdn for _, msisdn in owners})


def is_about_terms(message: Message) -> bool:
    """What becomes of such a message is kept with its subscription."""
    return message.occasion in (Occasion.PRICE_CHANGE, Occasion.REMINDER) and bool(message.msisdn)


def _may_sign_up(payment: Payment) -> bool:
    is_first = payment.subscription_id and not payment.attempt and payment.method != Method.EXTERNAL
    return bool(payment.msisdn and (is_first or payment.method == Method.ONE_CLICK))


def lock_owners(tx: Transaction, payments: Collection[Payment], messages: Collection[Message]) -> None:
    """The subscriptions that news of these can change. The payments are locked, and the messages not yet."""
    if not tx.is_postgresql:
        return
    if new := {(row.merchant, row.msisdn or "") for row in payments if _may_sign_up(row)}:
        _lock_each(tx, new)
    numbers = [row.msisdn for row in payments if row.subscription_id or row.method == Method.EXTERNAL]
    numbers += [row.msisdn for row in messages if is_about_terms(row)]
    _lock_subscriptions(tx, {*filter(None, numbers), *(msisdn for _, msisdn in new)})


def lock_payers(_runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    """Before the other followers. A run's replies are no news, and take no lock here."""
    if any(one.eventful or _may_sign_up(one.payment) for one in judged):
        lock_owners(tx, [one.payment for one in judged], [])
