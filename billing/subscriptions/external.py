"""Giving another system's charges their periods, whenever a charge or a member arrives or is taken back."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date

import sqlalchemy as sa

from billing.facts import Method
from billing.payments.external import UNDESCRIBED
from billing.payments.live_totals import count_changes
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.transitions import lock_payments
from billing.payments.verdict import PaymentTransition
from billing.reversals.state import reversals_of
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.transaction import Transaction, is_in
from billing.subscriptions.refunds import log_payment, review
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import dunning
from billing.subscriptions.rules.consent import due_back
from billing.subscriptions.rules.external import EARLY, BillingPeriod, periods_paid
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import EXTERNAL, ConsentEventKind, Subscription

_FROM_ITS_SUBSCRIPTION = ("description", "product_category", "service_code", "business_model", "vat_class")


def follow_external_payments(runtime: Runtime, tx: Transaction, changes: Sequence[PaymentTransition]) -> None:
    external = [
        one.payment for one in changes if one.payment.method == Method.EXTERNAL and one.payment.msisdn
    ]
    if not external:
        return
    # Most of a history is older than every subscription, and needs nothing more loaded.
    earliest: dict[tuple[str, str], date] = {}
    starts = sa.select(*Subscription.c["merchant", "msisdn", "anchor", "created_at"])
    theirs = starts.where(is_in(Subscription.c.msisdn, tx.is_postgresql))
    for row in tx.execute(theirs, {"wanted": [payment.msisdn for payment in external]}):
        day = min(row.anchor, runtime.local_day(row.created_at)) - EARLY
        earliest[row.merchant, row.msisdn] = min(day, earliest.get((row.merchant, row.msisdn), day))
    numbers: defaultdict[str, set[str]] = defaultdict(set)
    for payment in external:
        first_day = earliest.get((payment.merchant, payment.msisdn or ""))
        if payment.subscription_id or (first_day and runtime.local_day(payment.created_at) >= first_day):
            numbers[payment.merchant].add(payment.msisdn or "")
    for merchant, own in sorted(numbers.items()):
        repository = Repository(runtime, tx)
        place_charges(repository, repository.hold(merchant, sorted(own)).values(), external)


def charges_of(
    tx: Transaction, subscribers: Collection[Subscriber], in_hand: Sequence[Payment] = ()
) -> dict[Subscriber, list[Payment]]:
    """Their external payments. One that is `in_hand` is given as that very row."""
    by_number, held = (
        {(one.merchant, one.msisdn): one for one in subscribers},
        {row.id: row for row in in_hand},
    )
    found: dict[Subscriber, list[Payment]] = {}
    theirs = Payment.c.msisdn.in_({msisdn for _, msisdn in by_number}), Payment.c.method == Method.EXTERNAL
    for payment in tx.all(Payment, *theirs) if by_number else ():
        if subscriber := by_number.get((payment.merchant, payment.msisdn or "")):
            found.setdefault(subscriber, []).append(held.get(payment.id, payment))
    return found


def place_charges(
    repository: Repository, subscribers: Collection[Subscriber], in_hand: Sequence[Payment] = ()
) -> None:
    """For held subscribers: logs the days that each charge pays for, and proposes those due back."""
    tx = repository.tx
    charges = charges_of(tx, [one for one in subscribers if one.subscriptions], in_hand)
    every = [row for own in charges.values() for row in own]
    reversals, in_question = reversals_of(tx, [row.id for row in every]), []
    for subscriber, own in charges.items():
        has_news = log_periods(subscriber, own, reversals)
        if has_news and (any(payment.id in reversals for payment in own) or due_back(subscriber)):
            in_question.append(subscriber)
    _move_live_totals(repository, every)
    tx.save(every)
    if charges:
        repository.save(*charges)
    for subscriber in in_question:
        review(repository, subscriber)


def _move_live_totals(repository: Repository, payments: Sequence[Payment]) -> None:
    """They were read without their locks, so a verdict may have come since."""
    moved = {row.id: row for row in payments if {"keyword", "campaign"}.intersection(row.changed_fields())}
    locked = lock_payments(repository.tx, moved).values()
    for row in locked:
        row.keyword, row.campaign = moved[row.id].keyword, moved[row.id].campaign
    count_changes(repository.tx, locked, repository.runtime.clock.now())


def log_periods(
    subscriber: Subscriber, charges: Sequence[Payment], reversals: Mapping[str, Reversal]
) -> bool:
    """Takes all of the subscriber's external payments, and says whether anything was new. Pure."""
    periods, logged = periods_paid(subscriber, charges), len(subscriber.events)
    for payment in charges:
        if period := periods.get(payment.id):
            _place(payment, period)
            log_payment(subscriber, payment, [], reversals.get(payment.id))
        elif payment.subscription_id:
            row = subscriber.subscription(payment.subscription_id)
            payment.subscription_id = payment.period = payment.period_end = None
            payment.plan = payment.keyword = None
            payment.campaign = None if payment.campaign == row.campaign else payment.campaign
            subscriber.log(ConsentEventKind.NOT_PAID, row, how=EXTERNAL, source_id=payment.id)
    return len(subscriber.events) > logged


def _place(payment: Payment, period: BillingPeriod) -> None:
    row, payment.period, payment.period_end = period
    if payment.description == UNDESCRIBED:
        vars(payment).update({name: getattr(row, name) for name in _FROM_ITS_SUBSCRIPTION})
    if payment.subscription_id != row.id:  # once, so that a later change of plan leaves it as it was
        payment.subscription_id, payment.plan, payment.keyword = row.id, row.plan, row.keyword
        payment.campaign = payment.campaign or row.campaign
    if payment.status == PaymentStatus.BILLED and row.period == period.first_day and not row.paid_by:
        dunning.mark_paid(row, payment.id, payment.amount)
