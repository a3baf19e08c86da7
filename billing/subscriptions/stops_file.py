"""The file outside the database that keeps stops, pauses, cuts, moved days and holds through a restore.

Lines go to an outbox in the transaction that causes them, and from there to the file. Each has a mark,
which only grows, so a database that has been rolled back is behind its file.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
import structlog

from billing.holds.holding import active_holds
from billing.holds.tables import Hold, HoldReason, HoldStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.consent_log import DigestKeys, installation, keys_of
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import CancelReason, ConsentEvent, Installation, Interval, OutboxLine
from billing.subscriptions.tables import ConsentEventKind as Kind

log = structlog.get_logger()

CHANGES = (Kind.PAUSE, Kind.RESUME, Kind.CHANGE, Kind.PRICE, Kind.PRICE_WITHDRAWN)
"""The kinds that are kept beside stops and cancellations."""

_TEXTS = ("merchant", "digest", "kind", "how", "subscription_id", "plan", "keyword", "config", "description")
_MOMENTS = ("at", "recorded_at")
_OF_A_CHANGE = ("source_id", "amount", "interval", "reference")
_OF_A_HOLD = ("id", "status", "reason", "merchant", "gateway", "plan", "import_id", "price_id")
_CALENDAR = ("anchor", "next_period", "resume_on")
_ASKED_FOR = (CancelReason.REQUESTED, CancelReason.IMPORT_UNDONE, CancelReason.REPLACED)
_LINES_AT_ONCE = 5000
_TAIL_BYTES = 1 << 13


class KeptEvent(NamedTuple):
    event: ConsentEvent
    mark: int
    calendar: dict[str, date | None]
    """Of a change: its subscription's, once it was made."""


class Kept(NamedTuple):
    events: list[KeptEvent]
    """Oldest first."""
    holds: list[dict[str, Any]]
    """The columns of those that were still active, with a `digest` for the number."""
    unread: int
    """Lines that are damaged, or of another database."""


def stops_file(runtime: Runtime) -> Path | None:
    return runtime.settings.stops_file or (runtime.db.path and runtime.db.path.with_name("stops.log"))


def _is_kept(subscriber: Subscriber, event: ConsentEvent) -> bool:
    match event.kind:
        case Kind.CANCELLATION:
            return event.how in _ASKED_FOR
        case Kind.CANCELLATION_WITHDRAWN:
            return not event.how  # one with a reason follows evidence, which a restore takes back too
        case Kind.CHANGE:
            return event.first_day is not None
        case Kind.PRICE:
            return not Price.of(event).is_higher_than(
                Price.of(subscriber.subscription(event.subscription_id))
            )
    return event.kind in (Kind.STOP, *CHANGES)


def lines_of(
    subscriber: Subscriber, keys: DigestKeys, events: Sequence[ConsentEvent]
) -> Iterator[dict[str, Any]]:
    for event in events:
        if _is_kept(subscriber, event):
            line = {name: getattr(event, name) for name in (*_TEXTS, "allow_duplicate")}
            line["overlaid"] = keys.of_settings is not None
            line |= {name: getattr(event, name).isoformat() for name in _MOMENTS}
            if event.kind in CHANGES:
                row = subscriber.subscription(event.subscription_id)
                days = {name: getattr(row, name) for name in _CALENDAR} | {"first_day": event.first_day}
                line |= {name: getattr(event, name) for name in _OF_A_CHANGE}
                line |= {name: day and str(day) for name, day in days.items()}
            yield line


def send_to_file(runtime: Runtime, tx: Transaction, lines: Sequence[dict[str, Any]]) -> None:
    if lines and stops_file(runtime):
        tx.insert(OutboxLine, [OutboxLine(line=line) for line in lines])
        tx.afterwards["stops_file"] = partial(empty_outbox, runtime)


def keep_hold(runtime: Runtime, tx: Transaction, hold: Hold) -> None:
    """Without its note, which may name a subscriber."""
    if hold.reason != HoldReason.COPY:
        keys = keys_of(runtime, installation(tx))
        number = {
            "digest": hold.msisdn and keys.digest(hold.msisdn),
            "overlaid": keys.of_settings is not None,
        }
        send_to_file(
            runtime, tx, [{"kind": "hold"} | {name: getattr(hold, name) for name in _OF_A_HOLD} | number]
        )


def leave_mark(runtime: Runtime, tx: Transaction) -> None:
    """For a commit that has no line of its own, and whose loss must be noticed."""
    send_to_file(runtime, tx, [{"kind": "mark"}])


def empty_outbox(runtime: Runtime) -> int:
    """Returns how many lines were written. A file that fails or hangs catches up later."""
    path, written = stops_file(runtime), 0
    while path and not runtime.stops_disk.is_hanging:
        with runtime.db.read() as tx:
            rows = tx.all(
                OutboxLine, OutboxLine.c.line.is_not(None), order_by=[OutboxLine.c.id], limit=_LINES_AT_ONCE
            )
            # A copy must not write to what may be the original's file.
            if not rows or any(hold.reason == HoldReason.COPY for hold in active_holds(tx)):
                break
            stored = installation(tx)
        key = keys_of(runtime, stored).name
        lines = ({"key": key, "mark": row.id + stored.mark_offset} | (row.line or {}) for row in rows)
        # The break comes first, so that a line cut short by a crash spoils no other.
        text = "".join(f"\n{json.dumps(line)}" for line in lines)
        try:
            runtime.stops_disk.run(partial(_append, path, text))
        except OSError as error:
            if runtime.stops_disk.failures == 1:
                log.error("stops_file_not_written", path=str(path), reason=error.strerror)
            break
        with runtime.db.write() as tx:
            tx.lock("stops_outbox")
            # The last one stays, emptied, since it is how far this database has come.
            tx.update(OutboxLine, OutboxLine.c.id.in_([row.id for row in rows]), line=None)
            tx.delete(OutboxLine, OutboxLine.c.id < rows[-1].id, OutboxLine.c.line.is_(None))
            if not stored.has_stops_file:
                tx.update(Installation, has_stops_file=True)
        written += len(rows)
        if len(rows) < _LINES_AT_ONCE:
            break
    return written


def _append(path: Path, text: str) -> None:
    with open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


def own_mark(tx: Transaction) -> int:
    return (tx.execute(sa.select(sa.func.max(OutboxLine.c.id))).scalar() or 0) + installation(tx).mark_offset


def mark_in_file(runtime: Runtime, keys: DigestKeys) -> int | None:
    """The highest of this database's, or None if it has no line there. Raises OSError."""
    path = stops_file(runtime)
    if path is None:
        return None
    marks = [line.get("mark", 0) for line in runtime.stops_disk.run(partial(_last_lines, path, keys.name))]
    return max(marks, default=None)


def _last_lines(path: Path, key: str) -> list[dict[str, Any]]:
    """Those of this database, from as little of the file's end as has any."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        size, tail = file.seek(0, os.SEEK_END), _TAIL_BYTES
        while True:
            file.seek(max(0, size - tail))
            lines = [line for line in map(_parsed, file) if line and line.get("key") == key]
            if lines or tail >= size:
                return lines
            tail *= 16
    return []


def _parsed(text: bytes) -> dict[str, Any] | None:
    with suppress(ValueError):
        line = json.loads(text)
        return line if isinstance(line, dict) and isinstance(line.get("mark", 0), int) else None
    return None


def read_back(path: Path, keys: DigestKeys) -> Kept:
    events, holds, unread = [], [], 0
    with path.open("rb") as file:
        for text in filter(bytes.strip, file):
            line = _parsed(text)
            try:
                if not line or line["key"] != keys.name or (line.get("overlaid") and not keys.of_settings):
                    raise ValueError("it is another database's")
                if line["kind"] == "hold":
                    digest = line["digest"] and _digest_in(line, keys)
                    holds.append(
                        (line["mark"], {name: line[name] for name in _OF_A_HOLD} | {"digest": digest})
                    )
                elif line["kind"] != "mark":
                    events.append(_event_of(line, keys))
            except (ValueError, KeyError, TypeError):
                unread += 1
    latest = {hold["id"]: hold for _, hold in sorted(holds, key=itemgetter(0))}
    active = [hold for hold in latest.values() if hold.pop("status") == HoldStatus.ACTIVE]
    return Kept(sorted(events, key=lambda kept: kept.mark), active, unread)


def _digest_in(line: dict[str, Any], keys: DigestKeys) -> str:
    digest: str = line["digest"]
    return digest if line["overlaid"] else keys.overlaid(digest)


def _event_of(line: dict[str, Any], keys: DigestKeys) -> KeptEvent:
    said: dict[str, Any] = {name: datetime.fromisoformat(line[name]) for name in _MOMENTS}
    said |= {name: line[name] for name in _TEXTS} | {"kind": Kind(line["kind"])}
    days = {}
    if said["kind"] in CHANGES:
        days = {name: line[name] and date.fromisoformat(line[name]) for name in (*_CALENDAR, "first_day")}
        said |= {name: line[name] for name in _OF_A_CHANGE}
        said |= {"first_day": days.pop("first_day"), "interval": Interval(line["interval"])}
    # Older lines lack allow_duplicate.
    said |= {"digest": _digest_in(line, keys), "allow_duplicate": bool(line.get("allow_duplicate"))}
    return KeptEvent(ConsentEvent(**said), line.get("mark", 0), days)
