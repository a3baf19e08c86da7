"""Prometheus metrics. All are read from the database, so any node speaks for the whole service.

Each query walks an index of open work, or only the latest rows, and costs the same however much is settled.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.errors import DatabaseUnavailable
from billing.holds.holding import active_holds
from billing.holds.tables import HoldReason
from billing.payments.tables import UNSETTLED, Payment, PaymentStatus
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.holds import count_held
from billing.subscriptions.tables import OutboxLine, Subscription
from billing.webhooks.tables import Event
from reconciler.inbox.tables import Callback
from service.operations.heartbeat import DEAD_AFTER, count_schedulers
from service.operations.silence import unreported_calls
from service.operations.tables import Alert, GatewayErrorCount, Heartbeat

_OVERDUE_AFTER = timedelta(days=1)
"""By then every merchant's hours for renewals have come and gone."""
_CLOSED_REVERSALS = (ReversalStatus.COMPLETED, ReversalStatus.DISMISSED)
_OPEN_REVERSALS = [status for status in ReversalStatus if status not in _CLOSED_REVERSALS]


def count_gateway_errors(runtime: Runtime) -> None:
    for name, gateway in runtime.gateways.items():
        gateway.http.on_failure = partial(_count_gateway_error, runtime, name)


def _count_gateway_error(runtime: Runtime, account: str, kind: str) -> None:
    with suppress(DatabaseUnavailable), runtime.db.write() as tx:
        tx.add_to_totals(GatewayErrorCount, [{"account": account, "kind": kind, "calls": 1}])


def render_metrics(runtime: Runtime) -> bytes:
    with runtime.db.read() as tx:
        return generate_latest(_Reading(runtime, tx))


class _Reading(Collector):
    def __init__(self, runtime: Runtime, tx: Transaction) -> None:
        self._runtime = runtime
        self._tx = tx
        self._now = runtime.clock.now()

    def collect(self) -> Iterator[Metric]:
        yield from self._queues()
        yield from self._accounts()
        yield from self._work_for_people()
        yield from self._brakes()
        yield from self._schedulers()
        yield self._gateway_errors()

    def _queues(self) -> Iterator[Metric]:
        yield _gauge(
            "inbox_lag_seconds",
            "How long the longest-waiting callback has been due.",
            self._age(sa.func.min(Callback.c.due_at), Callback.c.due_at <= self._now),
        )
        yield _gauge(
            "inbox_callbacks",
            "Callbacks that are stored and not yet matched.",
            self._tx.count(Callback, Callback.c.due_at.is_not(None)),
        )
        yield _gauge(
            "oldest_pending_payment_seconds",
            "The age of the oldest pending payment.",
            self._age(sa.func.min(Payment.c.created_at), Payment.c.status == PaymentStatus.PENDING),
        )
        yield _gauges(
            "unsettled_payments",
            "Payments with no final outcome.",
            "status",
            self._counts(Payment.c.status, UNSETTLED, Payment.c.status.in_(UNSETTLED)),
        )
        yield _gauges(
            "webhook_backlog",
            "Events that are still to be delivered.",
            "merchant",
            self._counts(Event.c.merchant, self._runtime.settings.merchants, Event.c.due_at.is_not(None)),
        )

    def _accounts(self) -> Iterator[Metric]:
        accounts, unreported = self._runtime.gateways, unreported_calls(self._runtime, self._tx)
        yield _gauges(
            "unreported_calls",
            "Charges and messages since the account's last report that should have had one.",
            "gateway",
            {name: unreported[name] for name in accounts},
        )
        is_overdue = Subscription.c.due_at <= self._now - _OVERDUE_AFTER
        yield _gauges(
            "overdue_renewals",
            "Subscriptions that have been due for more than a day.",
            "gateway",
            self._counts(Subscription.c.gateway, accounts, is_overdue),
        )

    def _work_for_people(self) -> Iterator[Metric]:
        yield _gauges(
            "open_cases",
            "Cases that await a decision.",
            "kind",
            self._counts(Case.c.kind, CaseKind, Case.c.status == CaseStatus.OPEN),
        )
        yield _gauges(
            "reversal_queue",
            "Reversals that are neither completed nor dismissed.",
            "status",
            self._counts(Reversal.c.status, _OPEN_REVERSALS, Reversal.c.status.in_(_OPEN_REVERSALS)),
        )

    def _brakes(self) -> Iterator[Metric]:
        holds, tx = active_holds(self._tx), self._tx
        by_reason = {reason: sum(hold.reason == reason for hold in holds) for reason in HoldReason}
        yield _gauges("active_holds", "Holds that have not been released.", "reason", by_reason)
        yield _gauge(
            "held_charges",
            "Renewals and queued charges that wait under a hold.",
            count_held(self._runtime, tx, holds),
        )
        yield _gauge(
            "stops_outbox_lines",
            "Lines that are still to be written to the stops_file.",
            tx.count(OutboxLine, OutboxLine.c.line.is_not(None)),
        )
        addresses = [address.id for address in self._runtime.settings.alerts.addresses]
        yield _gauge(
            "undelivered_alerts",
            "Alerts that are still to be delivered, counted once for each address.",
            tx.count(Alert, Alert.c.address.in_(addresses)) if addresses else 0,
        )

    def _schedulers(self) -> Iterator[Metric]:
        yield _gauge(
            "scheduler_age_seconds",
            "The time since any scheduler's last heartbeat.",
            self._age(
                sa.func.max(Heartbeat.c.beat_at),
                Heartbeat.c.beat_at <= self._now + DEAD_AFTER,
                without_rows=math.inf,
            ),
        )
        yield _gauges(
            "schedulers", "Schedulers on all nodes.", "state", count_schedulers(self._tx, self._now)
        )

    def _gateway_errors(self) -> Metric:
        about = "Calls to a gateway that got no usable answer."
        errors = CounterMetricFamily("billing_gateway_errors", about, labels=["gateway", "kind"])
        for row in self._tx.all(GatewayErrorCount):
            errors.add_metric([row.account, row.kind], row.calls)
        return errors

    def _age(self, moment: sa.ColumnElement[Any], *where: Condition, without_rows: float = 0) -> float:
        then: datetime | None = self._tx.execute(sa.select(moment).where(*where)).scalar()
        return without_rows if then is None else max(0, (self._now - then).total_seconds())

    def _counts(self, column: sa.Column[Any], always: Iterable[str], where: Condition) -> dict[str, int]:
        """The names in `always` are there even at zero, so that a series never vanishes."""
        rows = self._tx.execute(sa.select(column, sa.func.count()).where(where).group_by(column))
        return dict.fromkeys(always, 0) | {row[0]: row[1] for row in rows}


def _gauge(name: str, about: str, value: float) -> Metric:
    return GaugeMetricFamily(f"billing_{name}", about, value)


def _gauges(name: str, about: str, label: str, values: Mapping[Any, int]) -> Metric:
    family = GaugeMetricFamily(f"billing_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family
