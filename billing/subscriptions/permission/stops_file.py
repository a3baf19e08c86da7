"""A copy of each stop and cancellation outside the database, where restoring a backup cannot take it away."""

import json
import os
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import structlog

from billing.runtime import Runtime
from billing.subscriptions.consent_log import Keys
from billing.subscriptions.permission.tables import ConsentEvent, ConsentEventKind
from billing.subscriptions.tables import CancelReason

log = structlog.get_logger()

_TEXTS = ("merchant", "digest", "kind", "how", "subscription_id", "plan", "keyword", "config", "description")
_MOMENTS = ("at", "recorded_at")
_ASKED_FOR = (CancelReason.REQUESTED, CancelReason.IMPORT_UNDONE)


def stops_file(runtime: Runtime) -> Path | None:
    return runtime.settings.stops_file or (runtime.db.path and runtime.db.path.with_name("stops.log"))


def is_copied(entry: ConsentEvent) -> bool:
    if entry.kind == ConsentEventKind.CANCELLATION:
        return entry.how in _ASKED_FOR
    return entry.kind in (ConsentEventKind.STOP, ConsentEventKind.CANCELLATION_WITHDRAWN)


def copy_out(runtime: Runtime, keys: Keys, entries: Sequence[ConsentEvent]) -> None:
    """A file that cannot be written must not hold a stop up. `doctor` reports it."""
    if not entries or not (path := stops_file(runtime)):
        return
    lines = [
        {"key": keys.name, "overlaid": keys.of_settings is not None}
        | {name: getattr(entry, name) for name in _TEXTS}
        | {name: getattr(entry, name).isoformat() for name in _MOMENTS}
        for entry in entries
    ]
    try:
        with open(path, "ab", 0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            # The break comes first, so that a line cut short by a crash spoils no other.
            file.write("".join(f"\n{json.dumps(line)}" for line in lines).encode())
            os.fsync(file.fileno())
    except OSError as error:
        log.error("stops_file_not_written", path=str(path), reason=error.strerror)


def read_back(path: Path, keys: Keys) -> Iterator[ConsentEvent | None]:
    """None for each line that is damaged, or that was written for another database."""
    with path.open("rb") as file:
        for text in filter(bytes.strip, file):
            try:
                line = json.loads(text)
                said: dict[str, Any] = {name: datetime.fromisoformat(line[name]) for name in _MOMENTS}
                entry = ConsentEvent(**said, **{name: line[name] for name in _TEXTS})
                entry.digest = entry.digest if line["overlaid"] else keys.overlaid(entry.digest)
                is_readable = line["key"] == keys.name and (keys.of_settings or not line["overlaid"])
            except (ValueError, KeyError, TypeError):
                is_readable = False
            yield entry if is_readable else None
