"""The queue of alerts. Each address gets its own in order, and waits for no other."""

import threading
import time
from concurrent.futures import Future, wait
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial

import sqlalchemy as sa
import structlog

from billing.runtime import Runtime
from billing.settings.alerts import AlertAddress, apprise_service
from billing.store.claims import LEASE, back_off, new_lease_token
from billing.store.transaction import Transaction
from service.operations.tables import Alert

log = structlog.get_logger()

ANSWER_SECONDS = 30.0
"""Well within the lease."""
_SECONDS_WHEN_STOPPING = 2.0
_WAITS = [timedelta(seconds=seconds) for seconds in (5, 15, 60, 300, 900)]
_KEEP_STRAYS = timedelta(days=1)


class AlertLevel(StrEnum):
    """Apprise's words."""

    INFO = "info"
    SUCCESS = "success"
    FAILURE = "failure"


def shared_time(runtime: Runtime, tx: Transaction) -> datetime:
    """PostgreSQL's, since a node with a wrong clock must alert too, and must not spoil the others' waits."""
    if not tx.is_postgresql:
        return runtime.clock.now()
    now: datetime = tx.execute(sa.select(sa.func.clock_timestamp(type_=Alert.c.due_at.type))).scalar_one()
    return now


def queue_alert(runtime: Runtime, tx: Transaction, level: AlertLevel, title: str, body: str) -> None:
    now, audience = shared_time(runtime, tx), [address.id for address in runtime.settings.alerts.addresses]
    alerts = [
        Alert(address=one, audience=audience, level=level, title=title, body=body, created_at=now, due_at=now)
        for one in audience
    ]
    tx.insert(Alert, alerts)


def deliver_alerts(runtime: Runtime, address: AlertAddress) -> int:
    """Returns how many were delivered."""
    delivered = 0
    while not runtime.stopping.is_set() and (alert := _claim(runtime, address)):
        error = send(runtime, address, AlertLevel(alert.level), alert.title, alert.body)
        runtime.db.record(partial(_record, runtime, alert, error))
        if error:
            log.warning("alert_not_delivered", address=address.name, reason=error, tries=alert.tries + 1)
            break
        log.info("alert_delivered", address=address.name, title=alert.title)
        delivered += 1
    return delivered


def _next_due(runtime: Runtime, tx: Transaction, address: AlertAddress, lock: bool = False) -> Alert | None:
    """Only the oldest can be due, so that no end is told before its beginning."""
    for alert in tx.all(Alert, Alert.c.address == address.id, order_by=[Alert.c.id], limit=1, lock=lock):
        left = alert.due_at - shared_time(runtime, tx)
        # A wait longer than any that is given was stored before the clock was set back.
        if left <= timedelta(0) or left > _WAITS[-1]:
            return alert
    return None


def _claim(runtime: Runtime, address: AlertAddress) -> Alert | None:
    with runtime.db.read() as tx:
        if not _next_due(runtime, tx, address):
            return None
    with runtime.db.write() as tx:
        if alert := _next_due(runtime, tx, address, lock=True):
            alert.due_at, alert.lease_token = shared_time(runtime, tx) + LEASE, new_lease_token()
            tx.save([alert])
        return alert


def _record(runtime: Runtime, alert: Alert, error: str | None) -> None:
    with runtime.db.write() as tx:
        is_ours = Alert.c.id == alert.id, Alert.c.lease_token == alert.lease_token
        if error is None:
            tx.delete(Alert, *is_ours)
        else:
            due_at = shared_time(runtime, tx) + back_off(_WAITS, alert.tries)
            tx.update(Alert, *is_ours, due_at=due_at, lease_token=None, tries=alert.tries + 1, error=error)


def send(runtime: Runtime, address: AlertAddress, level: AlertLevel, title: str, body: str) -> str | None:
    """Why it failed, or None. The words are our own, since Apprise's may hold a secret."""
    from apprise import Apprise

    apprise, outcome = Apprise(), Future[bool]()
    if service := apprise_service(address.url):
        apprise.add(service)
    signed = f"{body}\n\nSent by {runtime.settings.public_url}"

    def attempt() -> None:
        try:
            outcome.set_result(bool(apprise.notify(signed, f"strex-billing: {title}", level.value, "text")))
        except Exception:
            outcome.set_result(False)

    # A server that answers drop by drop outlasts every timeout of a socket.
    threading.Thread(target=attempt, name="alert", daemon=True).start()
    began = time.monotonic()
    while not wait([outcome], 0.1).done:
        if time.monotonic() - began > (
            _SECONDS_WHEN_STOPPING if runtime.stopping.is_set() else ANSWER_SECONDS
        ):
            return "it does not answer"
    return None if outcome.result() else "it cannot be reached, or it refuses the alert"


def readdress_strays(runtime: Runtime) -> None:
    """An address that has been corrected is a new one, and takes over what waited for the old."""
    known = [address.id for address in runtime.settings.alerts.addresses]
    is_stray = Alert.c.address.not_in(known)
    with runtime.db.read() as tx:
        if not tx.first(Alert, is_stray):
            return
    with runtime.db.write() as tx:
        now, taken = shared_time(runtime, tx), set()
        for alert in tx.all(Alert, is_stray, order_by=[Alert.c.id], skip_locked=True):
            which = alert.created_at, alert.title
            heirs = [one for one in known if one not in (alert.audience or ()) and (one, which) not in taken]
            if heirs:
                taken.add((heirs[0], which))
                fresh = {"due_at": now, "tries": 0, "error": None, "lease_token": None}
                tx.update(Alert, Alert.c.id == alert.id, address=heirs[0], audience=known, **fresh)
            elif now - alert.created_at > _KEEP_STRAYS:  # until then, another node may have its address
                tx.delete(Alert, Alert.c.id == alert.id)
