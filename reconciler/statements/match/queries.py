"""What matching needs from the database, always in bulk."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from datetime import date, timedelta
from itertools import chain
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json

from billing.chunks import in_chunks
from billing.clock import start_of_day
from billing.facts import Method
from billing.fees import rule_in_force
from billing.ledger.tables import EntryKind, LedgerEntry
from billing.payments.steps import FINAL_WORD_WITHIN
from billing.payments.tables import CHARGED, UNSETTLED, Payment, PaymentStatus
from billing.reversals.tables import PaidFrom, Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.store.transaction import Condition, ResultRow, Transaction, is_in
from billing.subscriptions.tables import Subscription
from reconciler.statements.match.outcome_of_line import Line, PaymentSnapshot
from reconciler.statements.tables import DIFFERS, LineOutcome, LineType, StatementLine, published, unexplained

WANTED_REVERSALS = (
    ReversalStatus.APPROVED,
    ReversalStatus.SUBMITTED,
    ReversalStatus.MANUAL,
    ReversalStatus.COMPLETED,
)
_PAYMENT, _LINE = Payment.c, StatementLine.c
_ROWID = sa.literal_column(f"{Payment.table.name}.rowid", sa.Integer)
_PAYMENTS_A_READ = 10_000
_WITH_REVERSAL = Payment.table.outerjoin(Reversal.table, Reversal.c.payment_id == _PAYMENT.id)
_BOOKED_FEE = (
    sa.select(LedgerEntry.c.amount)
    .where(LedgerEntry.c.payment_id == _PAYMENT.id, LedgerEntry.c.kind == EntryKind.FEE)
    .where(LedgerEntry.c.revision == 0)
    .scalar_subquery()
)
_LINE_FIELDS: dict[str, Any] = {
    **_LINE,
    "explained": ~unexplained(),
    "replaced": _LINE.replaced & ~unexplained(),
}
_EARLIER = sa.select(*(_LINE_FIELDS[field.name] for field in fields(Line))).where(
    published(), _LINE.counted, _LINE.row.is_not(None)
)


class BookQueries:
    """One account's payments and earlier statements, as of one snapshot."""

    def __init__(
        self,
        runtime: Runtime,
        tx: Transaction,
        gateway: str,
        first_day: date,
        last_day: date,
        merchant: str | None = None,
    ) -> None:
        """With a `merchant`, nothing of any other is found."""
        self._accounts = None if merchant is None else set(runtime.settings.accounts_of(merchant))
        self._runtime, self._tx, self.gateway = runtime, tx, gateway
        self._in_days = _LINE.day.between(first_day, last_day)
        self._start = start_of_day(first_day, runtime.settings.timezone)
        self._end = start_of_day(last_day + timedelta(days=1), runtime.settings.timezone)

    @contextmanager
    def billed_and_unlisted(self, with_fees: bool) -> Iterator[Iterator[Any]]:
        """(id, gateway_ref, amount, currency, fee) of what these days billed and no statement has.

        Ask for nothing else within the block, since another thread may be using the connection.
        """
        fee = sa.func.coalesce(_BOOKED_FEE, 0) if with_fees else sa.null()
        query = sa.select(*_PAYMENT["id", "gateway_ref", "amount", "currency"], fee).where(*self._unlisted())
        if self._tx.is_postgresql:
            yield self._tx.stream(query)
            return
        # SQLite searches without the interpreter's lock, so it can run ahead of the caller.
        reader = ThreadPoolExecutor(1, thread_name_prefix="statement")
        try:
            yield chain.from_iterable(map(_unpacked, self._packed_payments(query, reader)))
        finally:
            reader.shutdown(cancel_futures=True)

    def told_numbers(self) -> Iterator[Any]:
        """(gateway_ref, number) of the external ones among them."""
        is_external = sa.text(f"method = '{Method.EXTERNAL}'")  # as in its partial index
        query = sa.select(*_PAYMENT["gateway_ref", "msisdn"]).where(is_external, _PAYMENT.gateway_ref > "")
        return self._tx.stream(query.where(*self._unlisted()))

    def _unlisted(self) -> list[Condition]:
        listed = sa.exists().where(
            _LINE.payment_id == _PAYMENT.id,
            _LINE.row.is_not(None),
            _LINE.type != LineType.REVERSAL,
            published(),
        )
        # Only a billed or reversed payment has this moment.
        in_days = _PAYMENT.billed_at >= self._start, _PAYMENT.billed_at < self._end
        return [_PAYMENT.gateway == self.gateway, *in_days, ~listed, ~_PAYMENT.is_history]

    def _packed_payments(self, query: sa.Select[*tuple[Any, ...]], reader: Executor) -> Iterator[ResultRow]:
        """SQLite's driver takes longer to hand over a row than SQLite to find it, so they come as JSON."""
        packed = query.with_only_columns(*map(sa.func.json_group_array, query.selected_columns))
        packed = packed.where(_ROWID.between(sa.bindparam("first"), sa.bindparam("last")))
        end = self._tx.execute(sa.select(sa.func.max(_ROWID)).select_from(Payment.table)).scalar() or 0

        def read(first: int) -> ResultRow:
            return self._tx.execute(packed, {"first": first, "last": first + _PAYMENTS_A_READ - 1}).one()

        return reader.map(read, range(1, end + 1, _PAYMENTS_A_READ))

    def matched_before(self) -> Iterator[Any]:
        """(reference, payment_id, amount, currency, ISO day) of charges that earlier statements matched."""
        return self._tx.stream(
            sa.select(
                _LINE.reference, _LINE.payment_id, _LINE.amount, _LINE.currency, sa.cast(_LINE.day, sa.String)
            )
            .where(_LINE.gateway == self.gateway, self._in_days, published(), _LINE.reference.is_not(None))
            .where(_LINE.outcome == LineOutcome.MATCHED, _LINE.type == LineType.CHARGE)
        )

    def payments_named(self, ids: Collection[str]) -> dict[str, tuple[str, str]]:
        """Maps our ids and the gateways' to (payment id, account). Of a shared id, this account's."""
        rows = [
            row
            for ref in (_PAYMENT.gateway_ref, _PAYMENT.other_ref)
            for row in self._tx.execute(
                sa.select(ref, _PAYMENT.id, _PAYMENT.gateway).where(is_in(ref, self._tx.is_postgresql)),
                {"wanted": list(ids)},
            )
            if self._sees(row.gateway)
        ]
        found = {
            ref: (id_, owner) for ref, id_, owner in sorted(rows, key=lambda row: row.gateway == self.gateway)
        }
        by_us = sa.select(_PAYMENT.id, _PAYMENT.gateway).where(_PAYMENT.id.in_([id_.lower() for id_ in ids]))
        owners = {id_: owner for id_, owner in self._tx.execute(by_us) if self._sees(owner)}
        return found | {id_: (id_.lower(), owners[id_.lower()]) for id_ in ids if id_.lower() in owners}

    def payments_of_numbers(self, numbers: Collection[str]) -> list[ResultRow]:
        """Of other accounts too."""
        query = sa.select(
            *_PAYMENT["id", "gateway", "msisdn", "amount", "currency", "status", "created_at", "billed_at"],
            Reversal.c.status.label("reversal_status"),
            Reversal.c.updated_at.label("reversed_at"),
        ).select_from(_WITH_REVERSAL)
        found = self._tx.execute(query.where(_PAYMENT.msisdn.in_(numbers)))
        return [row for row in found if self._sees(row.gateway)]

    def ours(self, payment_ids: Collection[str]) -> Iterator[tuple[PaymentSnapshot, date]]:
        """Each with the day on which it was billed, or else made."""
        query = sa.select(
            *_PAYMENT["id", "gateway_ref", "amount", "currency", "status", "business_model"],
            *_PAYMENT["billed_at", "created_at", "method", "is_history", "msisdn"],
            Reversal.c.status.label("reversal_status"),
            Reversal.c.paid_from,
            _BOOKED_FEE.label("fee"),
        ).select_from(_WITH_REVERSAL)
        account = self._runtime.settings.gateways.get(self.gateway)
        rules = account.fees if account else []
        for row in self._tx.execute(query.where(_PAYMENT.id.in_(payment_ids))).all():
            day = self._runtime.local_day(row.billed_at or row.created_at)
            rule = rule_in_force(rules, row.business_model, day)
            fee = (row.fee or 0) if row.status in CHARGED else rule.fee_on(row.amount)
            wanted = row.status == PaymentStatus.REVERSED or row.reversal_status in WANTED_REVERSALS
            wanted &= row.paid_from != PaidFrom.BANK  # or the customer has it back twice
            held = row.id, row.gateway_ref, row.amount, row.currency, row.status
            history_until = account.books_start_on if account and row.is_history else None
            is_external = row.method == Method.EXTERNAL
            external = is_external, history_until, row.msisdn if is_external else None
            yield PaymentSnapshot(*held, wanted, fee, rule.returned_on_reversal, *external), day

    def unaccounted_for(self, unlisted: Collection[str]) -> Iterator[tuple[str, str | None, int, date]]:
        """(id, number, amount, day) of the account's unsettled payments, and of these billed ones."""
        query = sa.select(*_PAYMENT["id", "msisdn", "amount", "created_at"]).where(
            _PAYMENT.gateway == self.gateway
        )
        in_days = _PAYMENT.created_at.between(self._start - FINAL_WORD_WITHIN, self._end)
        chosen = [_PAYMENT.status.in_(UNSETTLED) & in_days, *map(_PAYMENT.id.in_, in_chunks(list(unlisted)))]
        for id_, msisdn, amount, made_at in (
            row for where in chosen for row in self._tx.execute(query.where(where))
        ):
            yield id_, msisdn, amount, self._runtime.local_day(made_at)

    def accounts_of_members(self, numbers: Collection[str]) -> defaultdict[str, set[str]]:
        """By number: the accounts of this one's merchant on which it has, or had, a subscription."""
        merchant = self._runtime.settings.gateways[self.gateway].merchant
        query = sa.select(*Subscription.c["msisdn", "gateway", "merchant"])
        accounts: defaultdict[str, set[str]] = defaultdict(set)
        for row in self._tx.execute(query.where(Subscription.c.msisdn.in_(numbers))):
            if row.merchant == merchant:
                accounts[row.msisdn].add(row.gateway)
        return accounts

    def has_members(self) -> bool:
        return self._tx.first(Subscription, Subscription.c.gateway == self.gateway) is not None

    def earlier_lines(self, payment_ids: Collection[str]) -> defaultdict[str | None, list[Line]]:
        by_payment: defaultdict[str | None, list[Line]] = defaultdict(list)
        for line in self._lines(_LINE.payment_id.in_(payment_ids)):
            by_payment[line.payment_id].append(line)
        return by_payment

    def earlier_strays(self, reversed_ids: Collection[str]) -> list[Line]:
        """This account's lines with no payment: those of these days, and those that are now reversed."""
        stray = (DIFFERS, _LINE.gateway == self.gateway, _LINE.payment_id.is_(None))
        lines = self._lines(*stray, self._in_days)
        for ids in in_chunks(list(reversed_ids), 10_000):
            lines += self._lines(*stray, ~self._in_days, _LINE.reference.in_(ids))
        return lines

    def strays_of_other_accounts(self) -> list[Line]:
        """Lines of these days that may have been imported to the wrong account."""
        others = [name for name in self._runtime.gateways if name != self.gateway and self._sees(name)]
        named = (_LINE.payment_id.is_(None), _LINE.reference.is_not(None), _LINE.due_for.is_(None))
        return self._lines(DIFFERS, _LINE.gateway.in_(others), self._in_days, unexplained(), *named)

    def reported_missing(self) -> dict[str, int]:
        """The line that says so, for each payment that is still missing on an earlier statement."""
        query = sa.select(_LINE.payment_id, _LINE.id).where(
            DIFFERS, _LINE.gateway == self.gateway, _LINE.row.is_(None), published(), unexplained()
        )
        return dict(self._tx.execute(query).all())

    def _sees(self, account: str) -> bool:
        return self._accounts is None or account in self._accounts

    def _lines(self, *where: Any) -> list[Line]:
        return sorted(
            (Line(*row) for row in self._tx.execute(_EARLIER.where(*where))), key=lambda x: x.id or 0
        )


def _unpacked(columns: ResultRow) -> Iterable[Any]:
    """Ids never repeat, so a cache of strings would only cost time."""
    return zip(*(from_json(column, cache_strings=False) for column in columns), strict=True)
