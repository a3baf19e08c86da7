"""Where the consent log is kept, so that a stop outlasts both erasure and a restore.

In the database a keyed hash stands for each number. Stops and cancellations are also copied to a file.
"""

import hmac
import json
import os
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import structlog

from billing.errors import ConfigurationError
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.tables import CancelReason, ConsentEvent, ConsentEventKind, Installation

log = structlog.get_logger()

_TEXTS = ("merchant", "digest", "kind", "how", "subscription_id", "plan", "keyword", "config", "description")
_MOMENTS = ("at", "recorded_at")
_ASKED_FOR = (CancelReason.REQUESTED, CancelReason.IMPORT_UNDONE)
_THE_ROW = 1


def _keyed(key: str, text: str) -> str:
    return hmac.digest(key.encode(), text.encode(), "sha256")[:16].hex()


@dataclass(frozen=True)
class DigestKeys:
    """The setting's key is laid over the database's, so that it can be adopted without the numbers."""

    of_database: str
    of_settings: str | None

    def digest(self, text: str) -> str:
        return self.overlaid(_keyed(self.of_database, text))

    def of_message(self, name: str) -> str:
        """The same before and after a `stop_key` is adopted."""
        return _keyed(self.of_database, name)

    def overlaid(self, digest: str) -> str:
        return _keyed(self.of_settings, digest) if self.of_settings else digest

    @property
    def name(self) -> str:
        """Tells one database's digests from another's."""
        return _keyed(self.of_database, "name")[:12]


def installation(tx: Transaction, lock: bool = False) -> Installation:
    if found := tx.get(Installation, _THE_ROW, lock):
        return found
    tx.insert_if_new(Installation, Installation(id=_THE_ROW, number_key=secrets.token_urlsafe(32)))
    return tx.where_in(Installation, "id", [_THE_ROW], lock)[0]


def keys_of(runtime: Runtime, row: Installation) -> DigestKeys:
    setting = _stop_key(runtime)
    if row.stop_key_check and row.stop_key_check != (setting and _keyed(setting, "check")):
        raise ConfigurationError(
            "stop_key: this database's stops are kept under another stop_key than the configuration has, "
            "and could not be read; put the earlier one back"
        )
    return DigestKeys(row.number_key, setting if row.stop_key_check else None)


def adopt_stop_key(runtime: Runtime, tx: Transaction) -> None:
    row, setting = installation(tx, lock=True), _stop_key(runtime)
    if setting and not row.stop_key_check:
        for events in tx.in_batches(ConsentEvent):
            for event in events:
                event.digest = _keyed(setting, event.digest)
            tx.save(events)
        tx.update(Installation, stop_key_check=_keyed(setting, "check"))


def _stop_key(runtime: Runtime) -> str | None:
    return runtime.settings.stop_key.get_secret_value() if runtime.settings.stop_key else None


def stops_file(runtime: Runtime) -> Path | None:
    return runtime.settings.stops_file or (runtime.db.path and runtime.db.path.with_name("stops.log"))


def _is_copied(event: ConsentEvent) -> bool:
    if event.kind == ConsentEventKind.CANCELLATION:
        return event.how in _ASKED_FOR
    if event.kind == ConsentEventKind.STOP:
        return True
    # A withdrawal that has a reason follows a payment's evidence, which a restore takes back too.
    return event.kind == ConsentEventKind.CANCELLATION_WITHDRAWN and not event.how


def copy_out(runtime: Runtime, keys: DigestKeys, events: Sequence[ConsentEvent]) -> None:
    """A file that cannot be written must not hold a stop up. `doctor` reports it."""
    events = [event for event in events if _is_copied(event)]
    if not events or not (path := stops_file(runtime)):
        return
    lines = [
        {"key": keys.name, "overlaid": keys.of_settings is not None}
        | {name: getattr(event, name) for name in _TEXTS}
        | {name: getattr(event, name).isoformat() for name in _MOMENTS}
        for event in events
    ]
    try:
        with open(path, "ab", 0, opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            # The break comes first, so that a line cut short by a crash spoils no other.
            file.write("".join(f"\n{json.dumps(line)}" for line in lines).encode())
            os.fsync(file.fileno())
    except OSError as error:
        log.error("stops_file_not_written", path=str(path), reason=error.strerror)


def read_back(path: Path, keys: DigestKeys) -> Iterator[ConsentEvent | None]:
    """None for each line that is damaged, or that was written for another database."""
    with path.open("rb") as file:
        for text in filter(bytes.strip, file):
            try:
                line = json.loads(text)
                said: dict[str, Any] = {name: datetime.fromisoformat(line[name]) for name in _MOMENTS}
                event = ConsentEvent(**said, **{name: line[name] for name in _TEXTS})
                event.digest = event.digest if line["overlaid"] else keys.overlaid(event.digest)
                is_readable = line["key"] == keys.name and (keys.of_settings or not line["overlaid"])
            except (ValueError, KeyError, TypeError):
                is_readable = False
            yield event if is_readable else None
