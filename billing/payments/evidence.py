"""Appending to, and reading, what is known about payments."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import fields
from datetime import datetime, timedelta

from billing.facts import Observation, Source
from billing.payments.tables import Evidence
from billing.store.transaction import Transaction

_FIELDS = [field.name for field in fields(Observation)]
_CLOCK_SKEW = timedelta(days=2)


def append_evidence(tx: Transaction, found: Iterable[tuple[str, Observation]], now: datetime) -> None:
    """Takes (payment id, observation). What has been said before is not stored twice."""
    rows = []
    for payment_id, observation in found:
        said = {name: getattr(observation, name) for name in _FIELDS}
        occurred_at = said.pop("occurred_at")
        if occurred_at and not (occurred_at.year >= 2000 and occurred_at <= now + _CLOCK_SKEW):
            occurred_at = None
        # The time is left out so that a repeated poll adds nothing; a person's decisions all count.
        wording = [str(value) for value in said.values()]
        if observation.source is Source.DECISION:
            wording.append(str(tx.count(Evidence, Evidence.c.payment_id == payment_id)))
        fingerprint = hashlib.blake2b("\x00".join(wording).encode(), digest_size=10).hexdigest()
        rows.append(
            Evidence.new(
                payment_id=payment_id,
                fingerprint=fingerprint,
                received_at=now,
                occurred_at=occurred_at,
                **said,
            )
        )
    tx.insert(Evidence, rows, skip_existing=True)


def evidence_of(tx: Transaction, payment_ids: Collection[str]) -> defaultdict[str, list[Evidence]]:
    """Each payment's evidence, oldest first."""
    by_payment: defaultdict[str, list[Evidence]] = defaultdict(list)
    for row in sorted(tx.having(Evidence, "payment_id", payment_ids), key=lambda row: row.id):
        by_payment[row.payment_id].append(row)
    return by_payment
