"""Delivering a merchant's events, each at least once, with retries for three days.

An endpoint that keeps failing is only probed until it answers again, so a large backlog
burdens neither it nor the database. One that says that it is gone is not even probed.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

import structlog

from billing.errors import Conflict
from billing.runtime import Runtime
from billing.store.claims import CallRate, back_off, claim_due, drain_queue
from billing.store.transaction import Transaction
from billing.webhooks.endpoint import CONNECTIONS, Endpoint
from billing.webhooks.events import RETRY_FOR
from billing.webhooks.tables import EndpointHealth, Event, WebhookAttempt, WebhookStatus

log = structlog.get_logger()

RETRY_WAITS = [timedelta(seconds=seconds) for seconds in (5, 30, 120, 600, 1800, 3600, 7200, 21600)]
PAUSE_AFTER_FAILURES = 20
PAUSE = timedelta(seconds=30)
PROBES = 8
_PACE_OVER = timedelta(seconds=1)
_START_WITHIN = timedelta(seconds=5)
_GIVE_UP_BATCH = 5000


def deliver_events(runtime: Runtime, merchant: str) -> int:
    """Returns the number of attempts."""
    settings = runtime.merchant(merchant)
    if not settings.webhook_url or not settings.webhook_secret or not _has_work(runtime, merchant):
        return 0
    if merchant not in runtime.webhook_endpoints:
        runtime.webhook_endpoints[merchant] = Endpoint(
            settings.webhook_url, settings.webhook_secret, runtime.clock, settings.previous_webhook_secret
        )
    this = _Round(runtime, merchant, runtime.webhook_endpoints[merchant])
    drain_queue(
        runtime.db, this.claim, this.post, this.record, connections=CONNECTIONS, stopping=runtime.stopping
    )
    return this.attempts


class _Round:
    """Claims as many as the endpoint took in the last second, and hands them back if it falters."""

    def __init__(self, runtime: Runtime, merchant: str, endpoint: Endpoint) -> None:
        self._runtime, self._merchant, self._endpoint = runtime, merchant, endpoint
        self._pace = CallRate(_PACE_OVER)
        self._ahead_since: dict[str, datetime] = {}
        self._failures_in_a_row = self.attempts = 0
        self._is_turned_away = False

    def claim(self, room: int) -> list[Event]:
        with self._runtime.db.write() as tx:
            now = self._runtime.clock.now()
            ahead = 0 if self._is_failing else self._pace.calls(now)
            events = _claim(tx, self._merchant, max(room, ahead), now, self._endpoint.url)
        self._ahead_since |= {event.id: now for event in events[room:]}
        return events

    def post(self, event: Event) -> WebhookAttempt | None:
        if since := self._ahead_since.pop(event.id, None):
            is_late = self._runtime.clock.now() > since + _START_WITHIN
            if is_late or self._is_failing or self._runtime.stopping.is_set():
                return None
        attempt = self._endpoint.post(event)
        self._failures_in_a_row = self._failures_in_a_row + 1 if attempt.error else 0
        self._is_turned_away |= attempt.says_gone or attempt.retry_after is not None
        return attempt

    def record(self, results: list[tuple[Event, WebhookAttempt | None]]) -> None:
        now, made = self._runtime.clock.now(), [attempt for _, attempt in results if attempt]
        self.attempts += len(made)
        self._pace.note(sum(attempt.error is None for attempt in made), now)
        with self._runtime.db.write() as tx:
            _record(tx, self._merchant, self._endpoint.url, results, self._runtime.clock.now())

    @property
    def _is_failing(self) -> bool:
        return self._is_turned_away or self._failures_in_a_row >= CONNECTIONS


def resend_event(runtime: Runtime, event: Event) -> Event:
    """Gives it three new days. It also ends a pause, since whoever asks has probably mended the endpoint."""
    if not runtime.merchant(event.merchant).webhook_url:
        raise Conflict(
            "no_webhook_url",
            f"{event.merchant} has no webhook_url in the configuration; have one set, or read the event here",
        )
    now = runtime.clock.now()
    with runtime.db.write() as tx:
        tx.update(
            EndpointHealth,
            EndpointHealth.c.id == event.merchant,
            failures_in_a_row=0,
            paused_until=None,
            gone_address=None,
        )
        event = tx.get(Event, event.id, lock=True) or event
        event.webhook_status, event.due_at, event.give_up_at = WebhookStatus.PENDING, now, now + RETRY_FOR
        event.lease_token, event.tries = None, 0
        tx.save([event])
    return event


def _has_work(runtime: Runtime, merchant: str) -> bool:
    now = runtime.clock.now()
    with runtime.db.read() as tx:
        health = tx.get(EndpointHealth, merchant)
        if health and health.paused_until and now < health.paused_until:
            return False
        # The order keeps the planner on the index of due events.
        due = (Event.c.merchant == merchant, Event.c.due_at <= now)
        return bool(tx.all(Event, *due, order_by=[Event.c.due_at], limit=1))


def _lock_health(tx: Transaction, merchant: str) -> EndpointHealth:
    """Always taken before any event's lock."""
    if health := tx.get(EndpointHealth, merchant, lock=True):
        return health
    tx.insert(EndpointHealth, [EndpointHealth(id=merchant)], skip_existing=True)
    return tx.where_in(EndpointHealth, "id", [merchant], lock=True)[0]


def _claim(tx: Transaction, merchant: str, room: int, now: datetime, url: str) -> list[Event]:
    health, own = _lock_health(tx, merchant), Event.c.merchant == merchant
    if health.paused_until is None:
        return claim_due(tx, Event, own, now=now, limit=room)
    if now < health.paused_until:
        return []
    health.paused_until = now + PAUSE
    tx.save([health])

    overdue = (own, Event.c.due_at <= now, Event.c.give_up_at <= now)
    expired = tx.all(Event, *overdue, order_by=[Event.c.due_at], limit=_GIVE_UP_BATCH, skip_locked=True)
    for event in expired:
        _finish(event, WebhookStatus.FAILED)
    tx.save(expired)
    if health.is_gone(url):
        return []

    # Untried events are among the probes, so that those which the endpoint rejects cannot starve them.
    probes = min(room, PROBES)
    untried = claim_due(tx, Event, own, Event.c.tries == 0, now=now, limit=probes // 2)
    return untried + claim_due(tx, Event, own, now=now, limit=probes - len(untried))


def _record(
    tx: Transaction,
    merchant: str,
    url: str,
    results: Sequence[tuple[Event, WebhookAttempt | None]],
    now: datetime,
) -> None:
    attempts = [attempt for _, attempt in results if attempt]
    _note_health(tx, merchant, url, attempts, now)
    locked = tx.where_in(Event, "id", [claimed.id for claimed, _ in results], lock=True)
    events = {event.id: event for event in locked}
    for claimed, attempt in results:
        # Without the lease, the event has been resent or taken over, and that delivery decides.
        if (event := events.get(claimed.id)) and event.lease_token == claimed.lease_token:
            _after_attempt(event, attempt, now)
    tx.save(locked)
    tx.insert(WebhookAttempt, [attempt for attempt in attempts if attempt.event_id in events])


def _note_health(
    tx: Transaction, merchant: str, url: str, attempts: Sequence[WebhookAttempt], now: datetime
) -> None:
    health = _lock_health(tx, merchant)
    waits = [attempt.retry_after for attempt in attempts if attempt.retry_after]
    if any(attempt.error is None for attempt in attempts):
        health.failures_in_a_row = 0
        # A call that was under way when the endpoint turned us away says nothing newer.
        if not health.is_gone(url) and (health.paused_until or now) <= now + PAUSE:
            health.paused_until = health.gone_address = None
    else:
        health.failures_in_a_row += len(attempts)
    if attempts and health.failures_in_a_row >= PAUSE_AFTER_FAILURES:
        if health.paused_until is None:
            log.warning("webhook_endpoint_failing", merchant=merchant, error=attempts[-1].error)
        waits.append(now + PAUSE)
    if any(attempt.says_gone for attempt in attempts):
        log.error("webhook_endpoint_gone", merchant=merchant)
        health.mark_gone(url)
        waits.append(now + PAUSE)
    if waits:
        health.paused_until = max(*waits, health.paused_until or now)
    tx.save([health])


def _after_attempt(event: Event, attempt: WebhookAttempt | None, now: datetime) -> None:
    if attempt is None:  # handed back, to its place in the queue
        event.due_at, event.lease_token = min(event.created_at, now), None
        return
    if attempt.error is None:
        _finish(event, WebhookStatus.DELIVERED)
    elif event.give_up_at is None or now >= event.give_up_at:
        _finish(event, WebhookStatus.FAILED)
    else:
        next_try = max(now + back_off(RETRY_WAITS, event.tries), attempt.retry_after or now)
        event.due_at, event.lease_token = min(next_try, event.give_up_at), None
    event.tries += 1


def _finish(event: Event, status: WebhookStatus) -> None:
    event.webhook_status, event.due_at, event.lease_token = status, None, None
