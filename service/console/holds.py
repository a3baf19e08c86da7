"""The active holds, as every page shows them."""

from dataclasses import dataclass, field

import sqlalchemy as sa
import structlog

from billing.cases.tables import Case, CaseKind
from billing.errors import Unavailable
from billing.holds.tables import Hold, HoldReason, HoldStatus
from billing.subscriptions.holds import Waiting, freed_by_release, seen_by, waiting_under
from service.web.context import caller, runtime
from service.web.holds import holds_seen

log = structlog.get_logger()

_MOST_NUMBERS = 3
"""More holds on single numbers than this share one line, since each costs a count."""


@dataclass(frozen=True)
class ActiveHolds:
    shown: list[tuple[Hold, Waiting | None]] = field(default_factory=list)
    numbers: int = 0
    """How many are held, where they are too many to be shown."""

    def covering(self, **charge: str) -> list[Hold]:
        return [hold for hold, _ in self.shown if hold.covers(**charge)]


def read_active_holds(looked_up: str | None = None) -> ActiveHolds:
    """One query while there is none. A hold on the number that is looked up is always shown."""
    seen = sa.and_(sa.true(), *holds_seen())
    if looked_up:
        seen |= sa.and_(Hold.c.msisdn == looked_up, *seen_by(caller().merchant))
    with runtime().db.read() as tx:
        holds = tx.all(
            Hold, Hold.c.status == HoldStatus.ACTIVE, seen, order_by=[Hold.c.created_at, Hold.c.id]
        )
    numbers = len({hold.msisdn for hold in holds} - {None})
    if are_many := numbers > _MOST_NUMBERS:
        holds = [hold for hold in holds if hold.msisdn in (None, looked_up)]
    return ActiveHolds([(hold, count_under(hold)) for hold in holds], numbers if are_many else 0)


def hold_behind(case: Case) -> Hold | None:
    """The one that resolving the case would release."""
    if case.kind != CaseKind.RENEWALS_HELD:
        return None
    its_own = Hold.c.reason == HoldReason.MASS_DECLINE, Hold.c.gateway == case.gateway
    with runtime().db.read() as tx:
        return tx.first(Hold, Hold.c.status == HoldStatus.ACTIVE, *its_own)


def count_under(hold: Hold, if_released: bool = False) -> Waiting | None:
    """None where it cannot be counted: a damaged row must not close every page, or stop a release."""
    count = freed_by_release if if_released else waiting_under
    try:
        with runtime().db.read() as tx:
            return count(runtime(), tx, hold, caller().merchant)
    except Unavailable:
        raise
    except Exception:
        log.exception("hold_not_counted", hold_id=hold.id)
        return None
