"""Reading and adding to the records of some numbers, inside one transaction."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime
from functools import cached_property
from operator import attrgetter
from typing import Any

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.consent_log import Keys, installation, keys_of
from billing.subscriptions.permission.stops_file import copy_out, is_copied
from billing.subscriptions.permission.tables import ConsentEvent, ConsentEventKind
from billing.subscriptions.rules import subscriber as services
from billing.subscriptions.rules.consent import Charge, Refusal
from billing.subscriptions.tables import Subscription

_UNSTORED = 2**62
"""The first id of entries that have not been read back: they are later than all that have."""
_SERVICE = (*services.FIELDS, "allow_duplicate")
_service_of = attrgetter(*_SERVICE)


class ConsentLog:
    def __init__(self, runtime: Runtime, tx: Transaction) -> None:
        self.runtime, self.tx = runtime, tx
        self._digests: dict[str, str] = {}
        self._entries: defaultdict[tuple[str, str], list[ConsentEvent]] = defaultdict(list)
        self._added: list[ConsentEvent] = []
        self._next_id = _UNSTORED

    @cached_property
    def keys(self) -> Keys:
        return keys_of(self.runtime, self.tx)

    @cached_property
    def restored_at(self) -> datetime | None:
        return installation(self.tx).restored_at

    def digest(self, msisdn: str) -> str:
        if msisdn not in self._digests:
            self._digests[msisdn] = self.keys.digest(msisdn)
        return self._digests[msisdn]

    def load(self, numbers: Collection[str], since: date | None = None) -> "ConsentLog":
        """`since` leaves out the payments for days before it, so that a long history costs nothing."""
        digests = {self.digest(msisdn) for msisdn in numbers}
        lasting = [ConsentEvent.c.until.is_(None) | (ConsentEvent.c.until > since)] if since else []
        for entry in self.tx.all(ConsentEvent, ConsentEvent.c.digest.in_(digests), *lasting):
            self._entries[entry.merchant, entry.digest].append(entry)
        return self

    def of(self, merchant: str, msisdn: str) -> list[ConsentEvent]:
        return self._entries[merchant, self.digest(msisdn)]

    def about(self, subscription: Subscription) -> list[ConsentEvent]:
        return self.of(subscription.merchant, subscription.msisdn)

    def own(self, subscription: Subscription) -> list[ConsentEvent]:
        return [entry for entry in self.about(subscription) if entry.subscription_id == subscription.id]

    def draft(self, kind: ConsentEventKind, merchant: str, msisdn: str, **columns: Any) -> ConsentEvent:
        now = self.runtime.clock.now()
        self._next_id += 1
        entry = ConsentEvent(
            id=self._next_id,
            merchant=merchant,
            digest=self.digest(msisdn),
            kind=kind,
            at=now,
            recorded_at=now,
        )
        vars(entry).update(columns)
        return entry

    def draft_about(self, kind: ConsentEventKind, subscription: Subscription, **columns: Any) -> ConsentEvent:
        entry = self.draft(kind, subscription.merchant, subscription.msisdn, subscription_id=subscription.id)
        vars(entry).update(zip(_SERVICE, _service_of(subscription), strict=True), **columns)
        return entry

    def add(self, entries: Iterable[ConsentEvent]) -> None:
        """They count at once, and are stored by `save`."""
        for entry in entries:
            self._entries[entry.merchant, entry.digest].append(entry)
            self._added.append(entry)

    def add_refusal(self, subscription: Subscription, charge: Charge, reason: Refusal) -> None:
        """Once, however often the same charge is refused."""
        said = {"how": reason, "amount": charge.amount, "first_day": charge.first_day, "until": charge.until}
        entry = self.draft_about(ConsentEventKind.REFUSAL, subscription, **said)
        same = (*said, "kind", "subscription_id")
        if not any(
            all(vars(e)[name] == vars(entry)[name] for name in same) for e in self.about(subscription)
        ):
            self.add([entry])

    def save(self) -> None:
        added, self._added = self._added, []
        store_entries(self.tx, added)
        if copied := [entry for entry in added if is_copied(entry)]:
            copy_out(self.runtime, self.keys, copied)


def store_entries(tx: Transaction, entries: Sequence[ConsentEvent]) -> None:
    """The database numbers them."""
    tx.insert(ConsentEvent, entries)
