"""In the consent log a keyed hash stands for each number, so that a stop outlasts erasure."""

import hmac
import secrets
from dataclasses import dataclass

from billing.errors import ConfigurationError
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.tables import ConsentEvent, Installation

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
