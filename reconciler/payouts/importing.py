"""A bank's file to payouts, each credit once. The command, the API and the console all call this."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from itertools import count
from typing import IO, Literal

from pydantic import BaseModel, Field

from billing.errors import InvalidInput
from billing.ledger.accounts import Receivable, check_day, known_receivables
from billing.runtime import Runtime
from billing.spelling import one_of
from billing.store.transaction import Transaction
from billing.tabular.amounts import currency_fits
from billing.tabular.columns import Hints
from reconciler.payouts.bank.credits import SPREADSHEET, BankFile, Credit, read_bank_file
from reconciler.payouts.recording import PAYOUTS_LOCK, store_payout
from reconciler.payouts.tables import Payout

_NEAR = timedelta(days=3)
"""How far off the day may be where a person typed it."""


class CreditView(BaseModel):
    place: str
    outcome: Literal["new", "already_recorded", "needs_attention"]
    detail: str = ""
    day: date | None
    amount: int
    currency: str | None
    gateway: str | None = None
    reference: str | None
    payout_id: str | None = None


class BankImport(BaseModel):
    id: str | None = Field(description="What undoes this import. Null if it recorded nothing")
    dry_run: bool
    kind: str = Field(description="`camt.053`, `camt.054` or `spreadsheet`")
    entries: int
    new: int
    already_recorded: int
    needs_attention: int = Field(description="Credits that may be payouts, and are not recorded")
    debits: int
    other_payers: int
    passed_over: list[str] = Field(
        description="Each column, sheet and row of a spreadsheet that was not read"
    )
    credits: list[CreditView]


def import_payouts(
    runtime: Runtime,
    file: IO[bytes],
    actor: str,
    *,
    gateway: str | None = None,
    hints: Hints | None = None,
    dry_run: bool = False,
) -> BankImport:
    return record_credits(runtime, read_credits(runtime, file, hints or Hints()), actor, gateway, dry_run)


def read_credits(runtime: Runtime, file: IO[bytes], hints: Hints) -> BankFile:
    payers = {name: own.payout_payers for name, own in runtime.settings.gateways.items() if own.payout_payers}
    if not payers:
        raise InvalidInput("payout_payers", "no gateway account has any; add the names that the bank shows")
    return read_bank_file(file, payers, runtime.settings.timezone, hints)


def record_credits(
    runtime: Runtime, found: BankFile, actor: str, gateway: str | None, dry_run: bool
) -> BankImport:
    """All or nothing. `gateway` chooses among accounts that have the same payer."""
    paying = [name for name, account in runtime.settings.gateways.items() if account.payout_payers]
    if gateway is not None and gateway not in paying:
        raise InvalidInput("gateway", one_of(gateway, paying))
    with runtime.db.write() as tx:
        tx.lock(PAYOUTS_LOCK)
        recorder = _Recorder(runtime, tx, found.kind, actor, gateway)
        credits = recorder.record(found.credits)
        if dry_run:
            tx.connection.rollback()
    new = [credit for credit in credits if credit.outcome == "new"]
    for credit in new if dry_run else ():
        credit.payout_id = None
    repeated = sum(credit.outcome == "already_recorded" for credit in credits)
    return BankImport(
        id=recorder.id if new and not dry_run else None,
        dry_run=dry_run,
        kind=found.kind,
        entries=found.entries,
        new=len(new),
        already_recorded=repeated,
        needs_attention=len(credits) - len(new) - repeated,
        debits=found.others["debits"],
        other_payers=found.others["other_payers"],
        passed_over=found.passed_over,
        credits=credits,
    )


class _Recorder:
    """Files name one credit differently or not at all, so each payout can stand for one credit of a file."""

    def __init__(self, runtime: Runtime, tx: Transaction, kind: str, actor: str, gateway: str | None) -> None:
        self._runtime, self._tx, self._kind, self._actor, self._gateway = runtime, tx, kind, actor, gateway
        self.id, self._known = runtime.new_id(), known_receivables(runtime, tx)
        self._by_amount: dict[int, list[Payout]] = {}
        self._references: set[str] = set()
        self._taken: set[str] = set()
        for payout in tx.all(Payout, Payout.c.undone_at.is_(None), order_by=[Payout.c.id]):
            self._remember(payout)

    def record(self, credits: Sequence[Credit]) -> list[CreditView]:
        views = {
            i: _view(credit, "needs_attention", credit.doubt)
            for i, credit in enumerate(credits)
            if credit.doubt
        }
        # The surest likeness first, so that a look-alike cannot take another credit's payout.
        for is_same in (self._by_reference, self._by_day, self._by_hand):
            for index, credit in enumerate(credits):
                if index not in views and (view := self._repeat(credit, is_same)):
                    views[index] = view
        return [
            views.get(index) or self._repeat(credit, self._by_reference) or self._store(credit)
            for index, credit in enumerate(credits)
        ]

    def _repeat(
        self, credit: Credit, is_same: Callable[[Credit, Payout, timedelta], bool]
    ) -> CreditView | None:
        for payout in self._by_amount.get(credit.amount, []):
            seen_on = date.fromisoformat(payout.seen_as["day"]) if payout.seen_as else payout.day
            fits = payout.gateway in credit.gateways and currency_fits(credit.currency, payout.currency)
            if fits and credit.day and is_same(credit, payout, abs(credit.day - seen_on)):
                self._taken.add(payout.id)
                payout.seen_as = self._seen_as(credit) | (payout.seen_as or {})
                self._tx.save([payout])
                return _view(
                    credit, "already_recorded", f"It is payout {payout.reference} of {payout.day}.", payout
                )
        return None

    def _by_reference(self, credit: Credit, payout: Payout, apart: timedelta) -> bool:
        seen = {value for kind, value in (payout.seen_as or {}).items() if kind != "day"}
        return self._kind != SPREADSHEET and credit.reference in seen and apart <= timedelta(days=1)

    def _by_day(self, credit: Credit, payout: Payout, apart: timedelta) -> bool:
        is_another = credit.reference and self._kind in (payout.seen_as or {})
        return payout.id not in self._taken and not apart and not is_another

    def _by_hand(self, credit: Credit, payout: Payout, apart: timedelta) -> bool:
        return payout.id not in self._taken and payout.seen_as is None and apart <= _NEAR

    def _seen_as(self, credit: Credit) -> dict[str, str]:
        """A spreadsheet's reference may be the payer's own, and so tells no two credits apart."""
        named = {self._kind: credit.reference} if credit.reference and self._kind != SPREADSHEET else {}
        return {"day": str(credit.day), **named}

    def _store(self, credit: Credit) -> CreditView:
        day = credit.day or date.min
        try:
            check_day(self._runtime, day)
            owner = self._owner(credit)
        except InvalidInput as error:
            return _view(credit, "needs_attention", f"The {error.field} {error.problem}.")
        name = credit.reference or f"Bank {credit.day}"
        names = (name if number == 1 else f"{name} ({number})" for number in count(1))
        payout = Payout(
            id=self._runtime.new_id(),
            **owner._asdict(),
            day=day,
            amount=credit.amount,
            reference=next(name for name in names if name not in self._references),
            recorded_by=self._actor,
            created_at=self._runtime.clock.now(),
            bank_file_id=self.id,
            seen_as=self._seen_as(credit),
        )
        store_payout(self._runtime, self._tx, payout)
        self._remember(payout)
        self._taken.add(payout.id)
        return _view(credit, "new", "", payout)

    def _owner(self, credit: Credit) -> Receivable:
        # The first that fits is an account's usual currency.
        fitting = {
            item.gateway: item
            for item in reversed(self._known)
            if item.gateway in credit.gateways and currency_fits(credit.currency, item.currency)
        }
        if not fitting:
            raise InvalidInput("currency", f"is not one that {' or '.join(credit.gateways)} charges in")
        if len(fitting) > 1 and self._gateway not in fitting:
            raise InvalidInput("payer", f"is that of {' and '.join(sorted(fitting))}; choose the account")
        return fitting.get(self._gateway or "") or fitting.popitem()[1]

    def _remember(self, payout: Payout) -> None:
        self._by_amount.setdefault(payout.amount, []).append(payout)
        self._references.add(payout.reference)


def _view(credit: Credit, outcome: str, detail: str, payout: Payout | None = None) -> CreditView:
    own = {"gateway": payout.gateway, "currency": payout.currency, "payout_id": payout.id} if payout else {}
    return CreditView.model_validate(credit._asdict() | {"outcome": outcome, "detail": detail} | own)
