"""Placing and releasing holds, each with its event. Both are safe to repeat."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from billing.cases.desk import RECONCILER, keep_open, mark_resolved, new_case, record_decision
from billing.cases.tables import HOLDS_LOCK, Case, CaseKind, CaseStatus
from billing.errors import Conflict
from billing.holds.tables import Hold, HoldReason, HoldStatus
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.sentences import Said, say
from billing.store.transaction import Transaction
from billing.webhooks.events import emit

_ACTIVE = Hold.select.where(Hold.c.status == HoldStatus.ACTIVE).order_by(Hold.c.created_at, Hold.c.id)


class HoldView(BaseModel):
    id: str
    status: HoldStatus
    reason: HoldReason = Field(description="`requested` by a person or a program, or else the service's own")
    merchant: str | None = Field(description="Null where it covers every merchant")
    gateway: str | None
    plan: str | None
    import_id: str | None
    msisdn: str | None
    note: Said
    created_by: str
    created_at: datetime
    released_by: str | None
    released_at: datetime | None
    release_note: Said | None


def view_hold(hold: Hold) -> HoldView:
    return HoldView.model_validate(vars(hold))


def active_holds(tx: Transaction) -> list[Hold]:
    """Oldest first."""
    return tx.rows(Hold, _ACTIVE)


def hold_of(tx: Transaction, **which: str) -> str | None:
    """The id of an active hold that has these values."""
    return next((hold.id for hold in active_holds(tx) if which.items() <= vars(hold).items()), None)


def hold_on_order(holds: Iterable[Hold], **order: str | None) -> Hold | None:
    """For any charge but a renewal, described by the fields of a scope."""
    return next((hold for hold in holds if not hold.spares_orders and hold.covers(**order)), None)


def on_hold(hold: Hold) -> Conflict:
    return Conflict(
        "on_hold",
        say("nothing is charged until hold {id} is released ({code})", id=hold.id, code=hold.reason),
    )


def place_hold(
    runtime: Runtime, tx: Transaction, reason: HoldReason, note: str, actor: str = RECONCILER, **scope: Any
) -> Hold:
    """Where the same actor holds the same for the same reason, that hold is returned."""
    tx.lock(HOLDS_LOCK)
    made: dict[str, Any] = {"id": runtime.new_id(), "created_by": actor, "created_at": runtime.clock.now()}
    hold = Hold(reason=reason, note=note, **made | scope)
    for other in active_holds(tx):
        is_alike = (other.reason, other.scope, other.price_id) == (reason, hold.scope, hold.price_id)
        if is_alike and (reason != HoldReason.REQUESTED or other.created_by == actor):
            return other
    tx.insert(Hold, [hold])
    _announce(runtime, tx, hold, "hold", actor, note)
    if reason == HoldReason.MASS_DECLINE:
        owner = {"merchant": hold.merchant, "gateway": hold.gateway}
        keep_open(tx, new_case(runtime, CaseKind.RENEWALS_HELD, f"account:{hold.gateway}", note, **owner))
    return hold


def release_holds(runtime: Runtime, tx: Transaction, actor: str, note: str, **which: str) -> None:
    """Those that are active, and have these values."""
    tx.lock(HOLDS_LOCK)
    for hold in active_holds(tx):
        if which.items() <= vars(hold).items():
            hold.status, hold.released_at = HoldStatus.RELEASED, runtime.clock.now()
            hold.released_by, hold.release_note = actor, note
            tx.save([hold])
            _announce(runtime, tx, hold, "release", actor, note)
            _wake_payments(runtime, tx)
            if hold.reason == HoldReason.MASS_DECLINE:
                _resolve_case(runtime, tx, hold, actor, note)


def _announce(runtime: Runtime, tx: Transaction, hold: Hold, action: str, actor: str, note: str) -> None:
    """A hold on all is told to every merchant. One on a number is not, since most do not know the number."""
    merchants = [hold.merchant] if hold.merchant else [] if hold.msisdn else list(runtime.settings.merchants)
    views = (view_hold(hold).model_copy(update={"merchant": name}) for name in merchants)
    emit(runtime, tx, [(f"hold.{hold.status}", view) for view in views])
    runtime.wiring.after_hold(runtime, tx, hold)
    if actor != RECONCILER:
        record_decision(runtime, tx, hold.id, action, actor, note)


def _wake_payments(runtime: Runtime, tx: Transaction) -> None:
    """One that is locked is with its sender, which looks at it again soon."""
    now = runtime.clock.now()
    waiting = tx.all(Payment, Payment.c.send_at > now, Payment.c.step == Step.SEND, skip_locked=True)
    for payment in waiting:
        payment.send_at = now
    tx.save(waiting)


def _resolve_case(runtime: Runtime, tx: Transaction, hold: Hold, actor: str, note: str) -> None:
    its_own = Case.c.subject == f"account:{hold.gateway}", Case.c.kind == CaseKind.RENEWALS_HELD
    for case in tx.all(Case, *its_own, Case.c.status == CaseStatus.OPEN, skip_locked=True):
        mark_resolved(runtime, case, actor, note)
        tx.save([case])


def follow_case(runtime: Runtime, tx: Transaction, case: Case, actor: str, note: str) -> None:
    """Resolving a `renewals_held` case releases its hold, and undoing that holds again."""
    if case.kind != CaseKind.RENEWALS_HELD:
        return
    scope = {"merchant": case.merchant, "gateway": case.gateway}
    if case.status == CaseStatus.OPEN:
        place_hold(runtime, tx, HoldReason.MASS_DECLINE, case.detail, actor, **scope)
    else:
        release_holds(runtime, tx, actor, note, reason=HoldReason.MASS_DECLINE, gateway=case.gateway)
