"""Turning what a node sees into one alert when an incident begins, and one when it ends."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import NamedTuple

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from service.alerts.delivery import AlertLevel, queue_alert
from service.operations.tables import Incident


class Change(NamedTuple):
    incident_id: str
    is_open: bool
    title: str
    body: str | None
    """With None, nobody is told."""
    as_of: datetime | None = None
    seen_by: str | None = None
    level: AlertLevel = AlertLevel.FAILURE


def ending(incident: Incident, body: str, as_of: datetime | None = None) -> Change:
    return Change(incident.id, False, f"Over: {incident.title}", body, as_of, level=AlertLevel.SUCCESS)


def open_incidents(tx: Transaction, kind: str) -> dict[str, Incident]:
    """By subject."""
    rows = tx.all(Incident, Incident.c.is_open.is_(True), Incident.c.id.startswith(f"{kind}:"))
    return {row.id.partition(":")[2]: row for row in rows}


def announce(runtime: Runtime, look: Callable[[Transaction], Iterable[Change]]) -> int:
    """Stores the changes that `look` finds, with their alerts. Returns how many alerts that was."""
    with runtime.db.read() as tx:
        if not list(look(tx)):
            return 0
    with runtime.db.write() as tx:
        tx.lock("alerts")
        # Once more, since another node may have come first.
        changes = list(look(tx))
        for change in changes:
            tx.insert(Incident, [Incident(id=change.incident_id)], skip_existing=True)
            state = {name: getattr(change, name) for name in ("is_open", "title", "as_of", "seen_by")}
            tx.update(Incident, Incident.c.id == change.incident_id, **state)
            if change.body is not None:
                queue_alert(runtime, tx, change.level, change.title, change.body)
    return sum(change.body is not None for change in changes)
