"""Payouts received: recording one, and undoing one that was wrong. Both are safe to repeat."""

from datetime import date, datetime, timedelta

from pydantic import BaseModel, Field

from billing.cases.desk import record_decision
from billing.errors import Conflict, InvalidInput, NotFound
from billing.inputs import Input, Line, Note
from billing.ledger.accounts import check_day, receivable_of
from billing.ledger.days import Day
from billing.ledger.posting import entry, post
from billing.ledger.tables import EntryKind
from billing.runtime import Runtime
from billing.sentences import Sum, Term, say
from billing.store.transaction import Transaction
from reconciler.payouts.tables import BankCredit, CreditState, Payout

PAYOUTS_LOCK = "payouts"
"""Payouts are few, so their writers simply take turns."""
NEAR = timedelta(days=3)
"""How far off the day may be where a person typed it."""


class PayoutRequest(Input):
    gateway: Line = Field(description="The account that paid")
    day: Day = Field(description="When it reached the bank")
    amount: int = Field(
        ge=-(10**12), le=10**12, description="In minor units. Negative if the gateway collected it"
    )
    currency: Line | None = Field(default=None, description="By default the account's usual one")
    reference: Line = Field(description="Names the payout: the same reference is recorded only once")
    note: Note | None = None
    allow_duplicate: bool = Field(
        default=False, description="It is another than the imported one of its amount"
    )


class PayoutView(BaseModel):
    id: str
    merchant: str
    gateway: str
    day: date
    amount: int
    currency: str
    reference: str
    note: str | None
    recorded_by: str
    created_at: datetime
    undone_at: datetime | None
    undone_by: str | None
    undo_note: str | None
    bank_file_id: str | None = Field(description="The import that recorded it")


def view_payout(payout: Payout) -> PayoutView:
    return PayoutView.model_validate(vars(payout))


def record_payout(runtime: Runtime, request: PayoutRequest, actor: str) -> Payout:
    check_day(runtime, request.day)
    if not request.amount:
        raise InvalidInput("amount", "must not be zero")
    payout = Payout(
        id=runtime.new_id(),
        **receivable_of(runtime, request.gateway, request.currency)._asdict(),
        day=request.day,
        amount=request.amount,
        reference=request.reference.strip(),
        note=request.note,
        recorded_by=actor,
        created_at=runtime.clock.now(),
    )
    same = [Payout.c[name] == vars(payout)[name] for name in ("gateway", "reference", "currency")]
    with runtime.db.write() as tx:
        tx.lock(PAYOUTS_LOCK)
        earlier = tx.first(Payout, *same, Payout.c.undone_at.is_(None))
        if earlier is None:
            if not request.allow_duplicate and (twin := _imported_as(tx, payout)):
                why = say(
                    "the bank's file has recorded this amount on {day}, as payout {id}; "
                    "if this is another, say so with {option}",
                    day=twin.day,
                    id=twin.reference,
                    option=Term("allow_duplicate"),
                )
                raise Conflict("payout_imported", why)
            store_payout(runtime, tx, payout)
            return payout
    if (earlier.day, earlier.amount) != (payout.day, payout.amount):
        raise Conflict(
            "payout_reference_reused",
            say(
                "this reference is recorded with {amount} on {day}; give another reference, or first undo"
                " payout {id}",
                amount=Sum(earlier.amount, earlier.currency),
                day=earlier.day,
                id=earlier.id,
            ),
        )
    return earlier


def _imported_as(tx: Transaction, typed: Payout) -> Payout | None:
    """One that has its amount, has it as a part, or makes it up with the others of its day."""
    alike = [Payout.c[name] == vars(typed)[name] for name in ("gateway", "currency")]
    is_near = Payout.c.day.between(typed.day - NEAR, typed.day + NEAR), Payout.c.undone_at.is_(None)
    near = tx.all(Payout, *alike, *is_near, Payout.c.bank_file_id.is_not(None), order_by=[Payout.c.id])
    near = [row for row in near if (row.amount > 0) == (typed.amount > 0)]
    for row in near:
        of_its_day = sum(one.amount for one in near if one.day == row.day)
        if typed.amount in (row.amount, of_its_day) or abs(typed.amount) in (row.seen_as or {}).get(
            "parts", ()
        ):
            return row
    return None


def store_payout(runtime: Runtime, tx: Transaction, payout: Payout) -> None:
    tx.insert(Payout, [payout])
    record_decision(runtime, tx, payout.id, "record", payout.recorded_by, payout.note)
    _book(runtime, tx, payout, payout.amount)


def undo_payout(runtime: Runtime, payout_id: str, actor: str, note: str) -> Payout:
    """Books the opposite entry on the payout's own day, and frees its reference."""
    with runtime.db.write() as tx:
        tx.lock(PAYOUTS_LOCK)
        payout = tx.get(Payout, payout_id)
        if payout is None:
            raise NotFound("there is no such payout")
        if payout.seen_as and not payout.bank_file_id and not payout.undone_at:
            # It was typed, and has stood for a credit of the bank's, which must not vanish with it.
            alike = [BankCredit.c[name] == vars(payout)[name] for name in ("gateway", "currency", "amount")]
            unused = BankCredit.c.payout_id.is_(None), BankCredit.c.state == CreditState.SETTLED
            tx.update(
                BankCredit, *alike, *unused, BankCredit.c.day == payout.bank_day, state=CreditState.ASKED
            )
        _undo(runtime, tx, payout, actor, note)
        return payout


def undo_bank_file(runtime: Runtime, bank_file_id: str, actor: str, note: str) -> list[Payout]:
    """Undoes every payout that one import recorded."""
    with runtime.db.write() as tx:
        tx.lock(PAYOUTS_LOCK)
        payouts = tx.all(Payout, Payout.c.bank_file_id == bank_file_id, order_by=[Payout.c.day, Payout.c.id])
        if not tx.delete(BankCredit, BankCredit.c.bank_file_id == bank_file_id) and not payouts:
            raise NotFound("there is no such payout or import")
        for payout in payouts:
            _undo(runtime, tx, payout, actor, note)
        return payouts


def _undo(runtime: Runtime, tx: Transaction, payout: Payout, actor: str, note: str) -> None:
    if payout.undone_at is None:
        payout.undone_at, payout.undone_by, payout.undo_note = runtime.clock.now(), actor, note
        tx.save([payout])
        record_decision(runtime, tx, payout.id, "undo", actor, note)
        _book(runtime, tx, payout, -payout.amount)


def list_payouts(runtime: Runtime) -> list[Payout]:
    with runtime.db.read() as tx:
        return tx.all(Payout, order_by=[Payout.c.day, Payout.c.created_at, Payout.c.id])


def _book(runtime: Runtime, tx: Transaction, payout: Payout, amount: int) -> None:
    shared = {name: vars(payout)[name] for name in ("merchant", "gateway", "currency", "day", "reference")}
    post(tx, [entry(EntryKind.PAYOUT, amount, created_at=runtime.clock.now(), **shared)])
