"""When an operator counts as failing, and credit as low. None means that nothing has changed."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from billing.facts import FailureCode
from billing.payments.tables import CHARGED, PaymentStatus

LATEST_NUMBERS = 30
_FAILING_FROM = 20
_WELL_FROM = 10
_WELL_UP_TO_SHARE = 0.2

# The operator has looked at the subscriber's means, and so is working.
_ORDINARY = {FailureCode.INSUFFICIENT_FUNDS, FailureCode.LIMIT_EXCEEDED}
_FAULTS = {
    FailureCode.OPERATOR_ERROR,
    FailureCode.REJECTED,
    FailureCode.UNDELIVERABLE,
    FailureCode.SUBSCRIBER_ERROR,
    FailureCode.SUBSCRIBER_UNAVAILABLE,
    FailureCode.SUBSCRIBER_BARRED,
    FailureCode.TEMPORARILY_BARRED,
    FailureCode.UNKNOWN_SUBSCRIBER,
}


class Attempt(NamedTuple):
    created_at: datetime
    msisdn: str | None
    status: PaymentStatus
    failure_code: FailureCode | None
    attempt: int | None

    @property
    def is_fault(self) -> bool:
        """Retries are of those who have failed before, so a day of them says nothing of the operator."""
        return (
            self.status == PaymentStatus.FAILED and self.failure_code in _FAULTS and (self.attempt or 1) == 1
        )

    @property
    def is_well(self) -> bool:
        return self.status in CHARGED or self.failure_code in _ORDINARY


def is_failing(newest_first: Iterable[Attempt]) -> bool | None:
    """Each number counts once. A pending charge takes a place, since failures are often known first."""
    latest: dict[str | None, Attempt] = {}
    for one in newest_first:
        if one.is_fault or one.is_well or one.status == PaymentStatus.PENDING:
            latest.setdefault(one.msisdn, one)
        if len(latest) == LATEST_NUMBERS:
            break
    faults, well = sum(one.is_fault for one in latest.values()), sum(one.is_well for one in latest.values())
    if faults >= _FAILING_FROM:
        return True
    return False if well >= _WELL_FROM and faults <= _WELL_UP_TO_SHARE * (faults + well) else None


def is_low(credit: int | None, threshold: int, connections: int) -> bool | None:
    """With no `credit` the account has no limit. Replies overtake each other, hence the margin."""
    if credit is None or not threshold or credit >= threshold + max(threshold // 10, connections):
        return False
    return True if credit < threshold else None
