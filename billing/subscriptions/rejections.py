"""One rejected renewal is the subscriber's doing. Many at once are ours, and must cancel nobody."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.cases.desk import keep_open, new_case
from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.chunks import in_chunks
from billing.facts import FailureCode
from billing.gateways.protocol import AnyGateway
from billing.messages.automatic import notify
from billing.payments.intents import SEND_WITHIN
from billing.payments.steps import give_up_sending, never_sent
from billing.payments.tables import Payment, PaymentStatus, Step
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.plans.notices import decline_notice
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.dunning import count_failure
from billing.subscriptions.rules.schedule import attempt_id
from billing.subscriptions.tables import Subscription, SubscriptionStatus

_WAIT_FOR_OTHERS = timedelta(minutes=5)
_COUNTED = (PaymentStatus.BILLED, PaymentStatus.PENDING)
_HELD = never_sent(FailureCode.CANCELED, "The account's renewals are held, since many were rejected.")


def are_our_fault(rejected: int, billed: int) -> bool:
    return rejected >= 3 and 5 * rejected >= rejected + billed


def is_held(tx: Transaction, gateway: AnyGateway) -> bool:
    cases = tx.where_in(Case, "subject", [f"account:{gateway.name}"])
    return any(case.kind == CaseKind.RENEWALS_HELD and case.status == CaseStatus.OPEN for case in cases)


def judge_rejections(runtime: Runtime, gateway: AnyGateway) -> int:
    """Returns how many were decided."""
    waiting = Subscription.c.rejected_at.is_not(None), Subscription.c.gateway == gateway.name
    with runtime.db.read() as tx:
        ids = tx.execute(sa.select(Subscription.c.id).where(*waiting)).scalars().all()
    if not ids:
        return 0
    with runtime.db.write() as tx:
        now = runtime.clock.now()
        locked = (
            row
            for chunk in in_chunks(sorted(ids))
            for row in tx.where_in(Subscription, "id", chunk, lock=True)
        )
        if not (rejected := [row for row in locked if row.rejected_at]):
            return 0
        since = min(row.rejected_at or now for row in rejected)
        latest = [attempt_id(row.id, row.period, row.attempts) for row in rejected]
        payments = {row.subscription_id: row for row in tx.where_in(Payment, "id", latest)}
        counts = _count_with_peers(tx, gateway, [row.created_at for row in payments.values()])
        is_ours = is_held(tx, gateway) or are_our_fault(
            counts[PaymentStatus.FAILED], counts[PaymentStatus.BILLED]
        )
        if not is_ours and counts[PaymentStatus.PENDING] and now < since + _WAIT_FOR_OTHERS:
            return 0
        _decide(Repository(runtime, tx), rejected, payments, is_ours)
        if is_ours:
            _hold(runtime, tx, gateway)
    return len(rejected)


def _count_with_peers(
    tx: Transaction, gateway: AnyGateway, rejected_made_at: Sequence[datetime]
) -> Counter[PaymentStatus]:
    """The renewals that were made around the middle one of the rejected, since reports can come late."""
    if not rejected_made_at:
        return Counter()
    middle = sorted(rejected_made_at)[len(rejected_made_at) // 2]
    first, last = middle - SEND_WITHIN, middle + SEND_WITHIN
    renewals = Payment.c.gateway == gateway.name, Payment.c.attempt.is_not(None)
    peers = Payment.c.status.in_(_COUNTED), Payment.c.created_at.between(first, last)
    found = sa.select(Payment.c.status, sa.func.count()).where(*peers, *renewals).group_by(Payment.c.status)
    counts = Counter({row[0]: row[1] for row in tx.execute(found)})
    counts[PaymentStatus.FAILED] = sum(first <= at <= last for at in rejected_made_at)
    return counts


def _decide(
    repository: Repository,
    rejected: Sequence[Subscription],
    payments: Mapping[str | None, Payment],
    is_ours: bool,
) -> None:
    notices = []
    for subscriber, row in repository.hold_rows(rejected, since=repository.runtime.local_day()):
        row.rejected_at, payment = None, payments.get(row.id)
        if is_ours:
            row.retry_at = subscriber.now
        elif (
            row.status != SubscriptionStatus.CANCELED and payment and count_failure(subscriber, row, payment)
        ):
            notices.append(decline_notice(row, payment))
    repository.save()
    notify(repository.runtime, repository.tx, notices)


def _hold(runtime: Runtime, tx: Transaction, gateway: AnyGateway) -> None:
    detail = f"{gateway.name} rejected many renewals at once, so its renewals are held. Nobody was canceled."
    owner = {"merchant": gateway.account.merchant, "gateway": gateway.name}
    keep_open(tx, new_case(runtime, CaseKind.RENEWALS_HELD, f"account:{gateway.name}", detail, **owner))
    queued = Payment.c.gateway == gateway.name, Payment.c.send_at.is_not(None), Payment.c.step == Step.SEND
    unsent = tx.all(Payment, *queued, Payment.c.attempt.is_not(None), skip_locked=True)
    now, polls = runtime.clock.now(), gateway.capabilities.polls
    apply_evidence(
        runtime, tx, [(payment, give_up_sending(payment, polls, now, _HELD)) for payment in unsent]
    )
