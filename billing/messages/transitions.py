"""The one step from what is said about a message to its status and its event."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from billing.facts import Observation
from billing.messages.outcome import judge_message
from billing.messages.tables import Message, MessageEvidence, MessageStatus
from billing.messages.view import view_message
from billing.runtime import Runtime
from billing.store.transaction import Condition, Transaction
from billing.webhooks.events import emit

MessageFinding = tuple[Message, Observation, str | None]
"""A message, what was said about it, and the cost that was named."""

_KEPT = ("delivery", "failure_code", "code", "detail", "part", "parts")


def lock_messages(runtime: Runtime, tx: Transaction, ids: Collection[str]) -> list[Message]:
    """After their subscriptions, as a stop takes them."""
    _lock_owners(runtime, tx, ids)
    return tx.where_in(Message, "id", ids, lock=True)


def lock_free_messages(
    runtime: Runtime, tx: Transaction, ids: Collection[str], *where: Condition
) -> list[Message]:
    """For a job, which finds the others again in its next round."""
    _lock_owners(runtime, tx, ids)
    return tx.all(Message, Message.c.id.in_(ids), *where, order_by=[Message.c.id], skip_locked=True)


def _lock_owners(runtime: Runtime, tx: Transaction, ids: Collection[str]) -> None:
    if tx.is_postgresql:
        runtime.wiring.lock_owners(tx, [], tx.where_in(Message, "id", ids))


def apply_message_evidence(runtime: Runtime, tx: Transaction, words: Sequence[MessageFinding]) -> None:
    """The messages must be locked. They are updated in place, and saved with any step that the caller set."""
    now = runtime.clock.now()
    messages = {message.id: message for message, _, _ in words}
    tx.insert(MessageEvidence, [_as_evidence(word, now) for word in words], skip_existing=True)
    evidence: defaultdict[str, list[MessageEvidence]] = defaultdict(list)
    for item in tx.where_in(MessageEvidence, "message_id", messages):
        evidence[item.message_id].append(item)

    announced = []
    for message in messages.values():
        before = message.status
        if before == MessageStatus.CANCELED:
            continue
        vars(message).update(vars(judge_message(evidence[message.id])))
        if message.status != MessageStatus.PENDING:
            message.due_at = message.deadline_at = None
            if message.status != before and message.occasion is None:
                announced.append(message)
    tx.save(messages.values())
    emit(runtime, tx, [(f"message.{message.status}", view_message(message)) for message in announced])
    runtime.wiring.after_messages(runtime, tx, list(messages.values()))


def _as_evidence(word: MessageFinding, now: datetime) -> MessageEvidence:
    message, observation, cost = word
    said: dict[str, Any] = {name: getattr(observation, name) for name in _KEPT} | {"cost": cost}
    fingerprint = hashlib.blake2b("\x00".join(map(str, said.values())).encode(), digest_size=10).hexdigest()
    return MessageEvidence(message_id=message.id, fingerprint=fingerprint, received_at=now, **said)
