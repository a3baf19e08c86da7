"""Appending to, and reading, what is known about payments."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import fields
from datetime import datetime, timedelta

from billing.facts import Observation, Source
from billing.payments.tables import Evidence
from billing.store.transaction import Transaction

_FIELDS = [field.name for field in fields(Observation)]
_NEWER = ("withdraws", "gateway_ref")
"""Left out of a fingerprint where they are empty, so that stored ones stay the same."""
_CLOCK_SKEW = timedelta(days=2)


def append_evidence(tx: Transaction, found: Sequence[tuple[str, Observation]], now: datetime) -> None:
    """Takes (payment id, observation). What a gateway has said before is not stored twice."""
    entered = {payment_id for payment_id, observation in found if _is_entered(observation)}
    stored = Counter(row.payment_id for row in tx.where_in(Evidence, "payment_id", entered))
    rows = []
    for payment_id, observation in found:
        said = {name: getattr(observation, name) for name in _FIELDS}
        occurred_at = said.pop("occurred_at")
        if occurred_at and not (occurred_at.year >= 2000 and occurred_at <= now + _CLOCK_SKEW):
            occurred_at = None
        # The time and a poll's free words are left out, so that a repeated poll adds nothing.
        lasting = said | {"detail": ""} if observation.source == Source.POLL else said
        wording = [str(value) for name, value in lasting.items() if name not in _NEWER]
        wording += filter(None, [observation.gateway_ref])
        if _is_entered(observation):
            wording += [str(stored[payment_id]), str(observation.withdraws)]
        fingerprint = hashlib.blake2b("\x00".join(wording).encode(), digest_size=10).hexdigest()
        rows.append(
            Evidence(
                payment_id=payment_id,
                fingerprint=fingerprint,
                received_at=now,
                occurred_at=occurred_at,
                **said,
            )
        )
    tx.insert(Evidence, rows, skip_existing=True)


def _is_entered(observation: Observation) -> bool:
    """What people enter counts each time, since they may have withdrawn the same words before."""
    return observation.source in (Source.DECISION, Source.STATEMENT) or observation.actor is not None


def withdrawal_of(item: Evidence, actor: str, note: str) -> Observation:
    return Observation(Source.SERVICE, code="withdrawn", detail=note, actor=actor, withdraws=item.id)


def evidence_of(tx: Transaction, payment_ids: Collection[str]) -> defaultdict[str, list[Evidence]]:
    """Each payment's evidence that still counts, oldest first."""
    by_payment = all_said_of(tx, payment_ids)
    for said in by_payment.values():
        if withdrawn := withdrawn_among(said):
            said[:] = [item for item in said if item.id not in withdrawn and not item.withdraws]
    return by_payment


def withdrawn_among(said: Sequence[Evidence]) -> set[int]:
    return {item.withdraws for item in said if item.withdraws}


def all_said_of(tx: Transaction, payment_ids: Collection[str]) -> defaultdict[str, list[Evidence]]:
    """With what has been withdrawn, and the withdrawals. For showing, never for judging."""
    by_payment: defaultdict[str, list[Evidence]] = defaultdict(list)
    for row in sorted(tx.where_in(Evidence, "payment_id", payment_ids), key=lambda row: row.id):
        by_payment[row.payment_id].append(row)
    return by_payment
