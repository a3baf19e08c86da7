"""Which holds the caller sees. Unlike any other object, one on all merchants is seen by each."""

from billing.holds.tables import Hold
from billing.keys.tables import Role
from billing.store.transaction import Condition
from billing.subscriptions.holds import Holder, seen_by
from service.web.context import absent, actor, caller, log_lookup, log_shown, runtime


def holder() -> Holder:
    return Holder(actor(), caller().role, caller().merchant)


def holds_seen(looked_up: str | None = None) -> list[Condition]:
    """Support sees only the numbers that it looks up."""
    if looked_up:
        log_lookup(looked_up)
    hides_numbers = caller().role == Role.SUPPORT and not looked_up
    return [*seen_by(caller().merchant), *([Hold.c.msisdn.is_(None)] if hides_numbers else [])]


def find_hold(hold_id: str) -> Hold:
    with runtime().db.read() as tx:
        hold = tx.first(Hold, Hold.c.id == hold_id, *seen_by(caller().merchant))
    if hold is None:
        raise absent(Hold)
    log_shown([hold])
    return hold
