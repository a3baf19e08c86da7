"""Recording, approving and undoing adjustments. Each is safe to repeat."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any

from pydantic import BaseModel, Field

from billing.cases.desk import record_decision
from billing.errors import Conflict, InvalidInput, NotFound
from billing.inputs import Input, Line, Note
from billing.keys.approval import is_last_approval
from billing.ledger.accounts import check_day, receivable_of
from billing.ledger.days import Day
from billing.ledger.tables import LedgerEntry
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from reconciler.adjustments.booking import book, entry_for
from reconciler.adjustments.tables import Adjustment, AdjustmentKind, AdjustmentStatus

_LOCK = "adjustments"
_TERMS = ("kind", "payment_id", "amount", "currency")


class AdjustmentRequest(Input):
    kind: AdjustmentKind = Field(strict=False)
    amount: int = Field(ge=-(10**12), le=10**12, description="In minor units. Negative for the other way")
    gateway: Line | None = Field(default=None, description="Required, but for `goodwill`")
    payment_id: Line | None = Field(default=None, description="For `goodwill`")
    currency: Line | None = Field(default=None, description="By default the account's usual one")
    day: Day | None = Field(default=None, description="By default today")
    reference: Line | None = Field(default=None, description="The same reference is recorded only once")
    note: Note
    dry_run: bool = False


class AdjustmentView(BaseModel):
    id: str | None = Field(description="Null for a dry run of a new one")
    kind: AdjustmentKind
    status: AdjustmentStatus
    merchant: str
    gateway: str
    payment_id: str | None
    day: date
    amount: int
    currency: str
    reference: str
    note: str | None
    recorded_by: str
    approved_by: str | None
    created_at: datetime
    undo_asked_by: str | None
    undone_at: datetime | None
    undone_by: str | None
    undo_note: str | None


class AdjustmentResult(AdjustmentView):
    dry_run: bool
    already_recorded: bool
    vat: int = Field(default=0, description="The VAT in what this call books, or would book")


def view_adjustment(adjustment: Adjustment) -> AdjustmentView:
    return AdjustmentView.model_validate(vars(adjustment))


def record_adjustment(runtime: Runtime, request: AdjustmentRequest, actor: str) -> AdjustmentResult:
    new = _draft(runtime, request, actor)
    same = (Adjustment.c.gateway == new.gateway, Adjustment.c.reference == new.reference)
    with runtime.db.write() as tx:
        tx.lock(_LOCK)
        if earlier := tx.first(Adjustment, *same, Adjustment.c.undone_at.is_(None)):
            if any(vars(earlier)[name] != vars(new)[name] for name in _TERMS) or request.day not in (
                None,
                earlier.day,
            ):
                raise Conflict(
                    "adjustment_reference_reused",
                    say(
                        "adjustment {id} has this reference and other figures; give another, or undo it",
                        id=earlier.id,
                    ),
                )
            return AdjustmentResult(**vars(earlier), dry_run=request.dry_run, already_recorded=True)
        row = entry_for(runtime, tx, new, new.amount)
        if is_last_approval(runtime, new.merchant, _at_stake(tx, new), None, actor):
            new.status = AdjustmentStatus.BOOKED
        if not request.dry_run:
            tx.insert(Adjustment, [new])
            is_booked = new.status == AdjustmentStatus.BOOKED
            _decide(
                runtime,
                tx,
                new,
                "record" if is_booked else "approve_first",
                actor,
                new.note,
                row if is_booked else None,
            )
    shown: dict[str, Any] = vars(new) | ({"id": None} if request.dry_run else {})
    return AdjustmentResult(**shown, dry_run=request.dry_run, already_recorded=False, vat=row.vat)


def approve_adjustment(runtime: Runtime, adjustment_id: str, actor: str, note: str | None) -> Adjustment:
    with _locked(runtime, adjustment_id) as (tx, found):
        if found.status == AdjustmentStatus.UNDONE:
            raise Conflict("adjustment_undone", "an adjustment that is undone cannot be approved")
        if found.status == AdjustmentStatus.PROPOSED:
            is_last_approval(runtime, found.merchant, _at_stake(tx, found), found.recorded_by, actor)
            found.status, found.approved_by = AdjustmentStatus.BOOKED, actor
            _decide(runtime, tx, found, "record", actor, note, entry_for(runtime, tx, found, found.amount))
        return found


def undo_adjustment(runtime: Runtime, adjustment_id: str, actor: str, note: str) -> Adjustment:
    """Books the opposite entry on the adjustment's own day. One that is only proposed is withdrawn."""
    with _locked(runtime, adjustment_id) as (tx, found):
        is_booked = found.status == AdjustmentStatus.BOOKED
        if is_booked and not is_last_approval(
            runtime, found.merchant, _at_stake(tx, found), found.undo_asked_by, actor
        ):
            found.undo_asked_by = actor
            _decide(runtime, tx, found, "undo_first", actor, note, None)
        elif found.status != AdjustmentStatus.UNDONE:
            row = entry_for(runtime, tx, found, -found.amount, is_undo=True) if is_booked else None
            found.status, found.undone_at = AdjustmentStatus.UNDONE, runtime.clock.now()
            found.undone_by, found.undo_note = actor, note
            _decide(runtime, tx, found, "undo", actor, note, row)
        return found


def list_adjustments(runtime: Runtime) -> list[Adjustment]:
    with runtime.db.read() as tx:
        return tx.all(Adjustment, order_by=[Adjustment.c.day, Adjustment.c.id])


def _at_stake(tx: Transaction, adjustment: Adjustment) -> int:
    """What the second approval goes by. A payment's goodwill refunds count together."""
    if adjustment.payment_id is None:
        return adjustment.amount
    others = tx.all(
        Adjustment,
        Adjustment.c.payment_id == adjustment.payment_id,
        Adjustment.c.id != adjustment.id,
        Adjustment.c.status == AdjustmentStatus.BOOKED,
    )
    return adjustment.amount + sum(row.amount for row in others)


def _decide(
    runtime: Runtime,
    tx: Transaction,
    about: Adjustment,
    action: str,
    actor: str,
    note: str | None,
    row: LedgerEntry | None,
) -> None:
    tx.save([about])
    record_decision(runtime, tx, about.id, action, actor, note)
    if row:
        book(tx, row)


@contextmanager
def _locked(runtime: Runtime, adjustment_id: str) -> Iterator[tuple[Transaction, Adjustment]]:
    with runtime.db.write() as tx:
        tx.lock(_LOCK)
        found = tx.get(Adjustment, adjustment_id)
        if found is None:
            raise NotFound("there is no such adjustment")
        yield tx, found


def _draft(runtime: Runtime, request: AdjustmentRequest, actor: str) -> Adjustment:
    day, is_goodwill = request.day or runtime.local_day(), request.kind == AdjustmentKind.GOODWILL
    check_day(runtime, day)
    if not request.amount or (is_goodwill and request.amount < 0):
        raise InvalidInput("amount", "must be more than zero" if is_goodwill else "must not be zero")
    if is_goodwill != (request.payment_id is not None):
        raise InvalidInput(
            "payment_id", "is required for goodwill" if is_goodwill else "goes only with goodwill"
        )
    if request.payment_id:
        owner = _owner_of_payment(runtime, request, request.payment_id)
    else:
        owner = receivable_of(runtime, request.gateway or "", request.currency)._asdict()
    # With no reference, the same words on the same day are taken for a repeat.
    words = f"{request.kind} {request.payment_id} {day} {request.amount} {owner['currency']} {request.note}"
    return Adjustment(
        id=runtime.new_id(),
        status=AdjustmentStatus.PROPOSED,
        day=day,
        reference=(request.reference or f"ADJ-{hashlib.sha256(words.encode()).hexdigest()[:10]}").strip(),
        recorded_by=actor,
        created_at=runtime.clock.now(),
        **request.model_dump(include={"kind", "amount", "payment_id", "note"}),
        **owner,
    )


def _owner_of_payment(runtime: Runtime, request: AdjustmentRequest, payment_id: str) -> dict[str, Any]:
    with runtime.db.read() as tx:
        payment = tx.get(Payment, payment_id)
    if payment is None:
        raise InvalidInput("payment_id", "there is no such payment")
    for name, given in (("gateway", request.gateway), ("currency", request.currency)):
        if given and given.casefold() != vars(payment)[name].casefold():
            raise InvalidInput(
                name, say("differs from the payment's, {value}; leave it out", value=vars(payment)[name])
            )
    return {name: vars(payment)[name] for name in ("merchant", "gateway", "currency")}
