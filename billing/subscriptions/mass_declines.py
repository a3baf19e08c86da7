"""Whose fault a decline is that would cancel. One is the subscriber's. Many at once are ours."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.facts import FailureCode
from billing.gateways.protocol import AnyGateway
from billing.holds.holding import active_holds, place_hold
from billing.holds.tables import Hold, HoldReason
from billing.messages.automatic import notify
from billing.payments.intents import SEND_WITHIN
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.sentences import Term, listed, say
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.holds import covered_by
from billing.subscriptions.plans.notices import decline_notice
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.dunning import count_failure, is_mass_decline
from billing.subscriptions.rules.schedule import attempt_id
from billing.subscriptions.tables import CancelReason, Subscription, SubscriptionStatus

_WAIT_FOR_OTHERS = timedelta(minutes=5)
_ANSWERED = (PaymentStatus.BILLED, PaymentStatus.FAILED, PaymentStatus.PENDING)


def judge_declines(runtime: Runtime, gateway: AnyGateway) -> int:
    """Returns how many were decided."""
    waiting = Subscription.c.rejected_at <= runtime.clock.now(), Subscription.c.gateway == gateway.name
    with runtime.db.read() as tx:
        ids = tx.execute(sa.select(Subscription.c.id).where(*waiting)).scalars().all()
    if not ids:
        return 0
    with runtime.db.write() as tx:
        locked = (
            row
            for chunk in in_chunks(sorted(ids))
            for row in tx.where_in(Subscription, "id", chunk, lock=True)
        )
        declined = [row for row in locked if row.rejected_at]
        latest = [attempt_id(row.id, row.period, row.attempts) for row in declined]
        payments = {row.subscription_id: row for row in tx.where_in(Payment, "id", latest)}
        held_at = _last_held_at(tx, gateway)
        spared = _spared(tx, payments, held_at)
        in_question = [row for name, row in payments.items() if name not in spared]
        alike, others, pending = _count_peers(runtime, tx, gateway, in_question, held_at)
        is_ours = is_mass_decline(alike, others)
        now = runtime.clock.now()
        if (
            not is_ours
            and pending
            and now < min(row.rejected_at or now for row in declined) + _WAIT_FOR_OTHERS
        ):
            return 0
        _decide(Repository(runtime, tx), declined, payments, set(payments) if is_ours else spared)
        if is_ours:
            codes = listed(sorted({Term(row.failure_code or "") for row in in_question}))
            note = say(
                "{account} declined many renewals ({codes}), so they are held. Nobody was canceled.",
                account=gateway.name,
                codes=codes,
            )
            scope = {"merchant": gateway.account.merchant, "gateway": gateway.name}
            place_hold(runtime, tx, HoldReason.MASS_DECLINE, note, **scope)
    return len(declined)


def _last_held_at(tx: Transaction, gateway: AnyGateway) -> datetime | None:
    earlier = Hold.c.reason == HoldReason.MASS_DECLINE, Hold.c.gateway == gateway.name
    return tx.execute(sa.select(sa.func.max(Hold.c.created_at)).where(*earlier)).scalar()


def _spared(
    tx: Transaction, payments: Mapping[str | None, Payment], held_at: datetime | None
) -> set[str | None]:
    """A hold cancels nobody, and nor does a late report from the run that led to one."""
    is_held = Subscription.c.rejected_at.is_not(None), covered_by(active_holds(tx))
    spared: set[str | None] = set(tx.execute(sa.select(Subscription.c.id).where(*is_held)).scalars())
    return spared | {name for name, row in payments.items() if held_at and row.created_at < held_at}


def _made_with(gateway: AnyGateway, declined: Sequence[Payment]) -> Condition:
    """The renewals around the middle one, since reports can come late."""
    middle = sorted(row.created_at for row in declined)[len(declined) // 2]
    is_near = Payment.c.created_at.between(middle - SEND_WITHIN, middle + SEND_WITHIN)
    return is_near & (Payment.c.gateway == gateway.name) & Payment.c.attempt.is_not(None)


def _count_peers(
    runtime: Runtime,
    tx: Transaction,
    gateway: AnyGateway,
    declined: Sequence[Payment],
    held_at: datetime | None,
) -> tuple[int, int, int]:
    """Of the renewals made with them: those declined alike, with an ordinary answer, and with none yet."""
    if not declined:
        return 0, 0, 0
    rules, groups = runtime.merchant(gateway.account.merchant).renewals, Payment.c["status", "failure_code"]
    is_peer = _made_with(gateway, declined)
    counts: Counter[bool] = Counter()
    for status, code, count in tx.execute(
        sa.select(*groups, sa.func.count()).where(is_peer, Payment.c.status.in_(_ANSWERED)).group_by(*groups)
    ):
        if code not in (*rules.cancel_on, *rules.own_faults, FailureCode.ON_HOLD):
            counts[status == PaymentStatus.PENDING] += count
    # With those that another hold has spared: they show a wrong setting just as well.
    alike = sa.select(Payment.c.subscription_id).where(
        is_peer,
        Payment.c.status == PaymentStatus.FAILED,
        Payment.c.failure_code.in_(rules.cancel_on),
        Payment.c.created_at >= held_at if held_at else sa.true(),
    )
    is_not_blamed = Subscription.c.cancel_reason.is_distinct_from(CancelReason.LASTING_FAILURE)
    return tx.count(Subscription, Subscription.c.id.in_(alike), is_not_blamed), counts[False], counts[True]


def _decide(
    repository: Repository,
    declined: Sequence[Subscription],
    payments: Mapping[str | None, Payment],
    spared: set[str | None],
) -> None:
    notices = []
    for subscriber, row in repository.hold_rows(declined, since=repository.runtime.local_day()):
        row.rejected_at, payment = None, payments.get(row.id)
        if row.id in spared:
            row.retry_at = subscriber.now
        elif (
            row.status != SubscriptionStatus.CANCELED and payment and count_failure(subscriber, row, payment)
        ):
            notices.append(decline_notice(row, payment))
    repository.save()
    notify(repository.runtime, repository.tx, notices)
