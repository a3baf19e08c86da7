"""A bank's file to payouts, each credit once. The command, the API and the console all call this."""

from collections import ChainMap, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import count
from typing import IO, Literal, NamedTuple

from pydantic import BaseModel, Field

from billing.cases.desk import record_decision
from billing.errors import Conflict, InvalidInput, NotFound
from billing.inputs import Input, Note
from billing.ledger.accounts import Receivable, check_day, known_receivables
from billing.runtime import Runtime
from billing.sentences import Said, either, say
from billing.spelling import one_of
from billing.store.transaction import Transaction
from billing.tabular.amounts import currency_fits
from billing.tabular.columns import Hints
from reconciler.payouts.bank.camt import NOTIFICATION
from reconciler.payouts.bank.credits import SPREADSHEET, BankFile, Credit, read_bank_file
from reconciler.payouts.identity import Outcome, Recorded, Sighting, Verdict, identify
from reconciler.payouts.recording import NEAR, PAYOUTS_LOCK, store_payout
from reconciler.payouts.tables import BankCredit, CreditState, Payout

_ONE_DAY = timedelta(days=1)


class CreditView(BaseModel):
    place: Said
    outcome: Literal["new", "already_recorded", "needs_attention"]
    detail: Said = ""
    day: date | None
    amount: int = Field(description="Negative where the gateway has collected it")
    currency: str | None
    gateway: str | None = None
    reference: str | None
    payout_id: str | None = None
    question_id: str | None = Field(default=None, description="Set where a person can say whether it is new")


class BankImport(BaseModel):
    id: str | None = Field(description="What undoes this import. Null if it recorded and asked nothing")
    dry_run: bool
    kind: str = Field(description="`camt.053`, `camt.054` or `spreadsheet`")
    entries: int
    new: int
    already_recorded: int
    needs_attention: int = Field(description="Credits that may be payouts, and are not recorded")
    debits: int
    other_payers: int
    passed_over: list[Said] = Field(
        description="Each column, sheet and row of a spreadsheet that was not read"
    )
    credits: list[CreditView]


class QuestionView(BaseModel):
    """A credit that may be one that is recorded already."""

    id: str
    merchant: str
    gateway: str
    day: date
    amount: int
    currency: str
    reference: str | None
    kind: str = Field(description="Of the file that had it")
    created_at: datetime


class Answer(Input):
    is_new: bool = Field(description="True records it. False says that its money is recorded already")
    note: Note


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
        recorder = _Recorder(runtime, tx, actor)
        credits = recorder.record(found, gateway)
        if dry_run:
            tx.connection.rollback()
    new = [credit for credit in credits if credit.outcome == "new"]
    for credit in credits if dry_run else ():
        credit.payout_id, credit.question_id = None if credit in new else credit.payout_id, None
    repeated = sum(credit.outcome == "already_recorded" for credit in credits)
    return BankImport(
        id=recorder.id if not dry_run and (new or any(one.question_id for one in credits)) else None,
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


def open_questions(tx: Transaction, merchant: str | None = None) -> list[BankCredit]:
    """Oldest first."""
    asked = tx.all(
        BankCredit, BankCredit.c.state == CreditState.ASKED, order_by=[BankCredit.c.day, BankCredit.c.id]
    )
    return [row for row in asked if merchant in (None, row.merchant)]


def answer_question(runtime: Runtime, credit_id: str, answer: Answer, actor: str) -> Payout | None:
    """Returns the payout, if it is new. The answer holds for every later file. Safe to repeat."""
    with runtime.db.write() as tx:
        recorder = _Recorder(runtime, tx, actor)
        row = tx.get(BankCredit, credit_id)
        if row is None:
            raise NotFound("there is no such question")
        payout = tx.first(Payout, Payout.c.id == row.payout_id, Payout.c.undone_at.is_(None))
        if (payout and answer.is_new) or (row.state == CreditState.SAME and not answer.is_new):
            return payout
        if row.state not in (CreditState.ASKED, CreditState.SAME):
            raise Conflict("question_settled", "a later file or answer has settled this; see the payouts")
        day = _Day((row.gateway,), row.currency, row.day, row.amount > 0)
        recorder.id = row.bank_file_id  # so that the import's undo takes its answers along
        now = recorder.settle(day, []).get(row.id) if row.state == CreditState.ASKED else None
        if now and now.payout_id:  # someone has recorded it by hand meanwhile
            return tx.get(Payout, now.payout_id) if answer.is_new else None
        record_decision(
            runtime, tx, row.id, "new" if answer.is_new else "already_recorded", actor, answer.note
        )
        row.state = CreditState.SETTLED if answer.is_new else CreditState.SAME
        payout = recorder.store(row, Recorded(abs(row.amount), tuple(row.parts))) if answer.is_new else None
        tx.save([row])
        recorder.settle(day, [])
        return payout


class _Day(NamedTuple):
    """The credits that could be taken for each other."""

    gateways: tuple[str, ...]
    currency: str
    day: date
    is_money_in: bool

    def has(self, row: BankCredit | Payout) -> bool:
        return row.gateway in self.gateways and (row.currency, row.amount > 0) == (
            self.currency,
            self.is_money_in,
        )


class _Recorder:
    """Loads a day's credits and payouts, has `identify` decide, and saves what differs."""

    def __init__(self, runtime: Runtime, tx: Transaction, actor: str) -> None:
        tx.lock(PAYOUTS_LOCK)
        self._runtime, self._tx, self._actor = runtime, tx, actor
        self.id, self._known = runtime.new_id(), known_receivables(runtime, tx)
        self._by_day: defaultdict[date, list[Payout]] = defaultdict(list)
        self._references: set[str] = set()
        self._in_hand: set[tuple[str, _Day]] = set()
        for payout in tx.all(Payout, Payout.c.undone_at.is_(None), order_by=[Payout.c.id]):
            self._remember(payout)

    def record(self, found: BankFile, gateway: str | None) -> list[CreditView]:
        views: dict[int, CreditView] = {}
        days: defaultdict[_Day, dict[int, BankCredit]] = defaultdict(dict)
        for place, credit in enumerate(found.credits):
            try:
                row = self._row(credit, found, gateway)
            except InvalidInput as error:
                views[place] = self._doubted(credit, credit.doubt or _why_not(error))
            else:
                days[_Day(credit.gateways, row.currency, row.day, row.amount > 0)][place] = row
        earlier: list[CreditView] = []
        self._in_hand = {(found.kind, day) for day in days}
        asked = open_questions(self._tx)
        for near in [day._replace(day=day.day + step) for day in days for step in (-_ONE_DAY, _ONE_DAY)]:
            if any(row.day == near.day and near.has(row) for row in asked):
                days.setdefault(near, {})
        for day, rows in days.items():
            settled = self.settle(day, list(rows.values()))
            for place, row in rows.items():
                views[place] = settled.pop(row.id).model_copy(update={"place": found.credits[place].place})
            earlier += (view for view in settled.values() if view.outcome == "new")
        return [views[place] for place in sorted(views)] + earlier

    def _row(self, credit: Credit, found: BankFile, chosen: str | None) -> BankCredit:
        """Until an account is chosen, its `gateway` is empty."""
        if credit.doubt or credit.day is None:
            raise InvalidInput("credit", "is in doubt")
        check_day(self._runtime, credit.day)
        # The first that fits is an account's usual currency.
        fitting = {
            item.gateway: item
            for item in reversed(self._known)
            if item.gateway in credit.gateways and currency_fits(credit.currency, item.currency)
        }
        if not fitting:
            raise InvalidInput(
                "currency", say("is not one that {accounts} charges in", accounts=either(credit.gateways))
            )
        owner = fitting.get(chosen or "") or next(iter(fitting.values()))
        if len(fitting) > 1 and chosen not in fitting:
            owner = Receivable("", "", owner.currency)
        return BankCredit(
            id=self._runtime.new_id(),
            bank_file_id=self.id,
            kind=found.kind,
            **owner._asdict(),
            day=self._day_of(credit, credit.day, found),
            amount=credit.amount,
            parts=list(credit.parts),
            reference=credit.reference,
            named_by=found.named_by,
            is_repeat=credit.is_repeat,
            created_at=self._runtime.clock.now(),
        )

    def _day_of(self, credit: Credit, day: date, found: BankFile) -> date:
        """A notification can have the day before the one that the bank books it on."""
        if not credit.reference or found.kind == SPREADSHEET:
            return day
        same = BankCredit.c.reference == credit.reference, BankCredit.c.amount == credit.amount
        near = self._tx.all(BankCredit, BankCredit.c.day.between(day - _ONE_DAY, day + _ONE_DAY), *same)
        shown = (
            {
                one.day
                for one in found.credits
                if (one.reference, one.amount) == (credit.reference, credit.amount)
            }
            if near
            else ()
        )
        days = [row.day for row in near if row.gateway in credit.gateways]
        return day if day in days else next((other for other in days if other not in shown), day)

    def settle(self, day: _Day, fresh: Sequence[BankCredit]) -> dict[str, CreditView]:
        """By the id of each credit of the day that has a verdict, the stored ones too."""
        stored = self._tx.all(BankCredit, BankCredit.c.day == day.day, order_by=[BankCredit.c.id])
        rows = {_sighting(row): row for row in (*filter(day.has, stored), *fresh)}
        payouts = {_recorded(payout): payout for payout in self._payouts_near(day.day) if day.has(payout)}
        near = {kind: self._a_day_apart(day, kind) for kind in {row.kind for row in rows.values()}}
        verdicts = identify(list(rows), list(payouts), {kind: list(own) for kind, own in near.items()})
        payouts |= ChainMap(*near.values())
        views: dict[str, CreditView] = {}
        asked: dict[int, str] = {}
        # The file's own come first, so that a new payout is named after them.
        for sighting in sorted(verdicts, key=lambda one: rows[one].is_stored):
            row, verdict = rows[sighting], verdicts[sighting]
            views[row.id] = view = self._follow(day, row, verdict, payouts)
            if verdict.outcome is Outcome.IN_DOUBT and row.gateway:
                own = (rows[one] for one in rows if verdicts.get(one) is verdict)
                view.question_id = asked.setdefault(id(verdict), next(own).id)
            if row.state != CreditState.SAME:
                row.state = CreditState.ASKED if view.question_id == row.id else CreditState.SETTLED
        self._tx.save(row for row in rows.values() if row.is_stored)
        self._tx.insert(BankCredit, [row for row in fresh if row.gateway])
        return views

    def _a_day_apart(self, day: _Day, kind: str) -> dict[Recorded, Payout]:
        """A notification can come the day before the booking, until one kind of file has shown both days."""
        other = day._replace(day=day.day + (_ONE_DAY if kind == NOTIFICATION else -_ONE_DAY))
        kinds = {row.kind for row in self._tx.where_in(BankCredit, "day", [other.day]) if other.has(row)}
        is_shown = kind in kinds or (kind, other) in self._in_hand
        if is_shown or not kinds or NOTIFICATION not in {kind, *kinds}:
            return {}
        return {_recorded(row): row for row in self._by_day[other.day] if other.has(row) and row.seen_as}

    def _follow(
        self, day: _Day, row: BankCredit, verdict: Verdict, payouts: dict[Recorded, Payout]
    ) -> CreditView:
        view = CreditView.model_validate(vars(row) | {"place": _EARLIER, "outcome": "needs_attention"})
        view.gateway, view.payout_id = row.gateway or None, None
        for one in verdict.payouts if verdict.outcome is not Outcome.IN_DOUBT else ():
            if (payout := payouts.get(one)) and payout.seen_as is None:
                self._claim(payout, row.day)
        if verdict.outcome is Outcome.IN_DOUBT:
            known = [payouts[one].reference for one in verdict.payouts if one in payouts]
            view.detail = _may_be_part_of(", ".join(dict.fromkeys(known))) if verdict.payouts else _REPEATED
        elif verdict.outcome is Outcome.NEW and verdict.payouts[-1] not in payouts:
            if not row.gateway:
                accounts = " and ".join(sorted(day.gateways))
                view.detail = say("The payer is that of {accounts}; choose the account.", accounts=accounts)
                return view
            payouts[verdict.payouts[-1]] = payout = self.store(row, verdict.payouts[-1])
            view.outcome, view.payout_id, view.amount = "new", payout.id, payout.amount
            view.detail = _THE_REST if payout.amount != row.amount else ""
        else:
            view.outcome, view.detail = "already_recorded", _ANSWERED
            if found := [payouts[one] for one in verdict.payouts if one in payouts]:
                view.payout_id, view.gateway, view.detail = found[0].id, found[0].gateway, _it_is(*found)
        return view

    def _doubted(self, credit: Credit, doubt: str) -> CreditView:
        """One that a person has recorded by hand since is not asked about again."""
        view = CreditView.model_validate(credit._asdict() | {"outcome": "needs_attention"})
        view.detail = doubt
        for payout in self._payouts_near(credit.day) if credit.day and credit.may_be_payout else ():
            if (
                payout.gateway in credit.gateways
                and payout.amount == credit.amount
                and not payout.bank_file_id
            ):
                view.outcome, view.payout_id, view.detail = "already_recorded", payout.id, _it_is(payout)
        return view

    def _payouts_near(self, day: date) -> Iterator[Payout]:
        """Those of that day at the bank, and those typed near it that no credit has claimed."""
        for apart in sorted(range(-NEAR.days, NEAR.days + 1), key=abs):
            near = self._by_day.get(
                date.fromordinal(min(max(day.toordinal() + apart, 1), date.max.toordinal())), ()
            )
            yield from (payout for payout in near if not apart or payout.seen_as is None)

    def _claim(self, typed: Payout, day: date) -> None:
        self._by_day[typed.day].remove(typed)
        typed.seen_as = {"day": str(day)}
        self._tx.save([typed])
        self._remember(typed)

    def store(self, row: BankCredit, made: Recorded) -> Payout:
        name = row.reference or f"Bank {row.day}"
        names = (name if number == 1 else f"{name} ({number})" for number in count(1))
        payout = Payout(
            id=self._runtime.new_id(),
            merchant=row.merchant,
            gateway=row.gateway,
            currency=row.currency,
            day=row.day,
            amount=made.amount if row.amount > 0 else -made.amount,
            reference=next(name for name in names if name not in self._references),
            recorded_by=self._actor,
            created_at=self._runtime.clock.now(),
            bank_file_id=self.id,
            seen_as={"day": str(row.day), "reference": row.reference, "parts": list(made.parts)},
        )
        store_payout(self._runtime, self._tx, payout)
        self._remember(payout)
        row.payout_id = payout.id
        return payout

    def _remember(self, payout: Payout) -> None:
        self._by_day[payout.bank_day].append(payout)
        self._references.add(payout.reference)


_EARLIER = say("an earlier file")
_ANSWERED = say("A person has said that it is recorded already.")
_THE_REST = say("The rest of its batch is recorded already.")
_REPEATED = say(
    "An earlier credit in the file has the same reference and amount. Say whether this is another."
)


def _may_be_part_of(references: str) -> str:
    return say(
        "It may be the same money as {references}, or a batch and its part. Say whether it is another.",
        references=references,
    )


def _it_is(*payouts: Payout) -> str:
    references = " + ".join(payout.reference for payout in payouts)
    return say("It is payout {reference} of {day}.", reference=references, day=payouts[0].day)


def _sighting(row: BankCredit) -> Sighting:
    is_wanted = not row.is_stored or row.state == CreditState.ASKED
    shown = row.kind, abs(row.amount), tuple(row.parts), row.reference, row.named_by, row.is_repeat
    return Sighting(row.bank_file_id, *shown, is_same=row.state == CreditState.SAME, is_wanted=is_wanted)


def _recorded(payout: Payout) -> Recorded:
    seen = dict(payout.seen_as or {})
    parts, _ = seen.pop("parts", ()), seen.pop("day", None)
    references = frozenset(filter(None, seen.values()))
    return Recorded(abs(payout.amount), tuple(parts), references, is_typed=payout.seen_as is None)


def _why_not(error: InvalidInput) -> str:
    if error.field == "day":
        return say("It is dated in the future, or before 2000.")
    return say("The account does not charge in its currency.")
