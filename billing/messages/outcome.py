"""A message's outcome, as a pure function of the set of its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from billing.facts import Delivery, FailureCode
from billing.messages.tables import MessageEvidence, MessageStatus
from billing.payments.verdict import judge_delivery

_STATUSES = {
    Delivery.PENDING: MessageStatus.PENDING,
    Delivery.UNKNOWN: MessageStatus.UNKNOWN,
    Delivery.NOT_DELIVERED: MessageStatus.FAILED,
    Delivery.DELIVERED: MessageStatus.DELIVERED,
}


@dataclass(frozen=True)
class MessageOutcome:
    status: MessageStatus
    cost: str | None
    failure_code: FailureCode | None = None
    failure_detail: str | None = None


def judge_message(evidence: Sequence[MessageEvidence]) -> MessageOutcome:
    status, cost = _STATUSES[judge_delivery(evidence)], _cost(evidence)
    if status is not MessageStatus.FAILED:
        return MessageOutcome(status, cost)
    reasons = [
        (item.failure_code or FailureCode.UNDELIVERABLE, ": ".join(filter(None, (item.code, item.detail))))
        for item in evidence
        if item.delivery == Delivery.NOT_DELIVERED
    ]
    return MessageOutcome(status, cost, *min(reasons))


def _cost(evidence: Sequence[MessageEvidence]) -> str | None:
    """Each report on a part repeats that part's cost, so a part counts once, at the highest named."""
    by_part: dict[int | None, Decimal] = {}
    for item in evidence:
        if item.cost is not None:
            by_part[item.part] = max(Decimal(item.cost), by_part.get(item.part, Decimal(item.cost)))
    if not by_part:
        return None
    return f"{by_part.get(None, sum(by_part.values(), Decimal())).normalize():f}"
