"""Logging a stop, ending whatever the log no longer allows, and ending its consent at the gateway."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import structlog

from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Outcome, Reply
from billing.inputs import check_not_ahead
from billing.messages.withdrawals import withdraw_messages
from billing.runtime import Runtime
from billing.store.claims import back_off, claim_due, drain_queue
from billing.store.transaction import Transaction
from billing.subscriptions.plans.terms import current_plan
from billing.subscriptions.refunds import review
from billing.subscriptions.renewals import withdraw_refused
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.rules.consent import ENDINGS, Refusal, covers, ending
from billing.subscriptions.rules.subscriber import Events, NamedService, Service, Subscriber
from billing.subscriptions.schemas import StopRequest, StopView
from billing.subscriptions.tables import (
    EXTERNAL,
    CancelReason,
    ConsentEvent,
    ConsentEventKind,
    Subscription,
    SubscriptionStatus,
)

log = structlog.get_logger()

_WAITS = [timedelta(seconds=seconds) for seconds in (10, 60, 300, 1800, 7200, 21600, 86400)]
_TRY_FOR = timedelta(days=30)
_CALLS_AT_ONCE = 4
_AT_ONCE, _SIGN_UPS_WITHIN = timedelta(seconds=5), timedelta(minutes=10)


def log_stop(
    subscriber: Subscriber,
    named: Sequence[Service],
    at: datetime,
    heard_at: datetime,
    source_id: str | None,
    how: str | None = None,
) -> list[ConsentEvent]:
    """One event for each service that is `named`, or else one that stops everything."""
    # If the clock has been set back, what is logged was stamped later than a stop that follows it.
    if (latest := max((event.recorded_at for event in subscriber.events), default=at)) > subscriber.now:
        at = heard_at = latest
    names = ("plan", "keyword", "config", "description")
    services = {tuple(getattr(service, name) for name in names): None for service in named}
    said = {"at": at, "recorded_at": heard_at, "source_id": source_id, "how": how}
    return [
        subscriber.log(ConsentEventKind.STOP, None, **said, **dict(zip(names, service, strict=False)))
        for service in services or [()]
    ]


def log_external_stop(
    subscriber: Subscriber, service: Service | None, at: datetime, source_id: str | None = None
) -> list[ConsentEvent]:
    """One that another system heard. Safe to repeat."""
    names = (service.plan, service.description) if service else (None, None)
    if any(
        e.kind == ConsentEventKind.STOP and e.at == at and (e.plan, e.description) == names
        for e in subscriber.events
    ):
        return []
    return log_stop(subscriber, [service] if service else [], at, subscriber.now, source_id, EXTERNAL)


def record_stop(runtime: Runtime, merchant: str, msisdn: str, asked: StopRequest) -> StopView:
    """No SMS is sent, since the system that heard it has answered."""
    with runtime.db.write() as tx:
        repository = Repository(runtime, tx)
        subscriber = repository.lock(merchant, [msisdn])[msisdn]
        check_not_ahead("sent_at", asked.sent_at, subscriber.now)
        plan = current_plan(runtime, tx, merchant, asked.plan).plan if asked.plan else None
        service = NamedService(plan.id, None, plan.description) if plan else None
        at = min(asked.sent_at or subscriber.now, subscriber.now)
        ended = enforce(repository, subscriber, log_external_stop(subscriber, service, at))
        going_on = [row.id for row in subscriber.live]
        return StopView(
            msisdn=msisdn, sent_at=at, plan=asked.plan, ended=[row.id for row in ended], going_on=going_on
        )


def enforce(
    repository: Repository, subscriber: Subscriber, news: Events = (), auto_approve: bool = True
) -> list[Subscription]:
    """After stops or cancellations were logged. Saves the subscriber, and returns what they end."""
    runtime, tx, ended = repository.runtime, repository.tx, []
    for row in subscriber.live:
        reason = ending(subscriber.events, row.id)
        if reason and not (reason == Refusal.CANCELED and row.cancel_on):
            lifecycle.cancel(subscriber, row, ENDINGS[reason])
            ended.append(row)
            if row.release_at and any(
                e.at < subscriber.now - _AT_ONCE for e in news if e.kind == ConsentEventKind.STOP
            ):
                row.release_at = _after_sign_ups(row)
    repository.save(subscriber)
    for stop in (event for event in news if event.kind == ConsentEventKind.STOP):
        over = [row.id for row in subscriber.subscriptions if row.canceled_at and covers(stop, row)]
        going_on = [row.id for row in subscriber.live]
        everything_until = stop.recorded_at if stop.description is None else None
        withdraw_messages(
            runtime, tx, subscriber.merchant, subscriber.msisdn, over, going_on, everything_until
        )
    review(repository, subscriber, auto_approve)
    withdraw_refused(runtime, tx, [row.id for row in ended])
    return ended


def end_consents(runtime: Runtime, gateway: AnyGateway) -> int:
    if runtime.is_observing(gateway.name):
        return 0  # they wait for the cut-over
    runtime.wiring.read_inbound(runtime)

    def claim(limit: int) -> list[tuple[Subscription, bool]]:
        with runtime.db.write() as tx:
            mine, now = Subscription.c.gateway == gateway.name, runtime.clock.now()
            due = claim_due(tx, Subscription, mine, now=now, limit=limit, due="release_at")
            late = [row for row in due if (row.canceled_at or now) + _AT_ONCE < now < _after_sign_ups(row)]
            for row in late:
                row.release_at, row.lease_token = _after_sign_ups(row), None
            tx.save(late)
            return [(row, _is_still_needed(tx, row)) for row in due if row.lease_token]

    def call(task: tuple[Subscription, bool]) -> Reply | None:
        subscription, still_needed = task
        return (
            None if still_needed else gateway.end_consent(subscription.msisdn, subscription.consent_id or "")
        )

    def record(results: list[tuple[tuple[Subscription, bool], Reply | None]]) -> None:
        replies = {(claimed.id, claimed.lease_token): reply for (claimed, _), reply in results}
        with runtime.db.write() as tx:
            locked = tx.where_in(Subscription, "id", [row_id for row_id, _ in replies], lock=True)
            held = [row for row in locked if (row.id, row.lease_token) in replies]
            for subscription in held:
                _advance(runtime, subscription, replies[subscription.id, subscription.lease_token])
            tx.save(held)

    connections = min(gateway.account.connections, _CALLS_AT_ONCE)
    return drain_queue(runtime.db, claim, call, record, connections=connections, stopping=runtime.stopping)


def _after_sign_ups(ended: Subscription) -> datetime:
    """A consent is ended at once, or else only when a sign-up that followed the stop has had time to arrive.

    The gateway takes a new consent before we hear of it, under the same id, and would end that one too.
    """
    is_shared = ended.consent_id != ended.id
    return (ended.canceled_at or ended.created_at) + (_SIGN_UPS_WITHIN if is_shared else timedelta(0))


def _is_still_needed(tx: Transaction, ended: Subscription) -> bool:
    """A config's or a keyword's id is the same for each sign-up, so the number may have given it anew."""
    return any(
        (other.gateway, other.consent_id) == (ended.gateway, ended.consent_id)
        and other.status != SubscriptionStatus.CANCELED
        for other in tx.where_in(Subscription, "msisdn", [ended.msisdn])
    )


def consent_has_ended(subscriber: Subscriber, draft: Subscription, given_at: datetime | None) -> bool:
    """Whether the gateway has been, or is just being, told to end the consent that the draft names."""
    holders = [
        row
        for row in subscriber.subscriptions
        if draft.consent_id and (row.gateway, row.consent_id) == (draft.gateway, draft.consent_id)
    ]
    if not holders or any(row.status != SubscriptionStatus.CANCELED for row in holders):
        return False
    last = holders[-1]
    if given_at and last.canceled_at and given_at > last.canceled_at:
        return False
    is_untouched = last.release_at is not None and last.lease_token is None and not last.tries
    return not is_untouched and last.cancel_reason != CancelReason.IMPORT_UNDONE


def _advance(runtime: Runtime, subscription: Subscription, reply: Reply | None) -> None:
    now = runtime.clock.now()
    subscription.release_at = subscription.lease_token = None
    if reply is None or reply.outcome is Outcome.ACCEPTED:
        return
    if now < (subscription.canceled_at or now) + _TRY_FOR:
        subscription.release_at = now + back_off(_WAITS, subscription.tries)
        subscription.tries += 1
    else:
        log.error("consent_not_ended", subscription_id=subscription.id, reason=reply.code)
