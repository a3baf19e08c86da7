"""The ledger's entries with what each payment was for. Those that are alike are counted by the database."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any, NamedTuple

import sqlalchemy as sa

from billing.facts import Method
from billing.ledger.booking import fee_rule_of, vat_terms_of
from billing.ledger.days import ONE_DAY
from billing.ledger.earning import deferred
from billing.ledger.tables import SALES, ClosedDayTotal, ClosedSale, EntryKind, LedgerEntry, LedgerTotal
from billing.ledger.vat import vat_in
from billing.payments.evidence import evidence_of
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.verdict import judge
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Transaction, dialect_insert

Owner = dict[str, str]
"""The `merchant` and the `gateway` that are wanted, if not all are."""

_ENTRY = LedgerEntry.c
_KEPT = ("plan", "keyword", "campaign", "description", "period", "period_end")
_OF_THE_ENTRY = ("merchant", "gateway", "operator", "vat_terms", "payment_id")
_TOTALLED = ("merchant", "gateway", "plan", "keyword", "campaign", "operator")
_ALIKE = ("currency", "kind", "amount", "vat", "kept_before", "period", "period_end")
_DAY = sa.bindparam("one_day", type_=sa.Date)
_OF_ONE_DAY = _ENTRY.day == _DAY, _ENTRY.kind.in_([*SALES, EntryKind.FEE])


class Booked(NamedTuple):
    """So many entries that are alike. The amounts are those of one."""

    day: date
    key: tuple[Any, ...]
    currency: str
    kind: str
    amount: int
    vat: int
    kept_before: int
    """Of its payment's price without VAT, after the payment's earlier entries."""
    period: date | None
    period_end: date | None
    alike: int
    is_history: bool = False
    """It is not in the ledger, but would be if the books had started earlier."""
    is_counted: bool = True
    """Otherwise it only ends a deferral, since its figures are in the ledger."""

    @property
    def sold(self) -> int:
        """Without VAT, and negative for a refund."""
        if self.kind == EntryKind.FEE:
            return 0
        return self.amount - self.vat if self.kind == EntryKind.CHARGE else self.vat - self.amount

    def deferred_after(self, day: date) -> int:
        """What they have added to that which is not earned when the day is over."""
        days = self.period, self.period_end, day
        return self.alike * (
            deferred(self.kept_before + self.sold, *days) - deferred(self.kept_before, *days)
        )


def keep_sales(tx: Transaction, first_day: date, last_day: date) -> None:
    """At a close: keeps what may change of its payments, and counts each day's entries."""
    # Only these can later be found to be for other days, or another subscription.
    may_change = Payment.c.method.in_([Method.EXTERNAL, Method.ONE_CLICK]) | (
        Payment.c.subscription_id.is_not(None) & Payment.c.attempt.is_(None)
    )
    booked = sa.select(_ENTRY.payment_id).where(_ENTRY.day.between(first_day, last_day))
    kept = sa.select(*Payment.c["id", *_KEPT]).where(Payment.c.id.in_(booked), may_change)
    insert = dialect_insert(ClosedSale, tx.is_postgresql).from_select(["payment_id", *_KEPT], kept)
    tx.execute(insert.on_conflict_do_nothing())
    counted = _counted({}, _TOTALLED, *_OF_ONE_DAY).add_columns(_DAY)
    add_totals = sa.insert(ClosedDayTotal.table).from_select([*_TOTALLED, *_ALIKE, "alike", "day"], counted)
    for day in _days_in(tx, LedgerTotal, first_day, last_day):
        tx.execute(add_totals, {"one_day": day})


def _days_in(tx: Transaction, model: type[Row], first_day: date, last_day: date) -> list[date]:
    days = sa.select(model.c.day).where(model.c.day.between(first_day, last_day)).distinct()
    return sorted(tx.execute(days).scalars())


def booked_on_days(
    tx: Transaction, first_day: date, last_day: date, owner: Owner, keys: Sequence[str]
) -> Iterator[Booked]:
    """What no close has counted goes a day at a time, since many small sorts beat one large."""
    total, counted = ClosedDayTotal.c, set[date]()
    if set(keys) <= set(_TOTALLED):
        counted.update(_days_in(tx, ClosedDayTotal, first_day, last_day))
        wanted = (
            total.day.between(first_day, last_day),
            *(total[name] == value for name, value in owner.items()),
        )
        groups = total["day", *keys, *_ALIKE]
        sums = sa.select(*groups, sa.cast(sa.func.sum(total.alike), sa.BigInteger)).group_by(*groups)
        for row in tx.stream(sums.where(*wanted)):
            yield Booked(row[0], row[1 : len(keys) + 1], *row[len(keys) + 1 :])
    statement = _counted(owner, keys, *_OF_ONE_DAY)
    for day in _days_in(tx, LedgerTotal, first_day, last_day):
        if day not in counted:
            yield from _read(tx, statement, keys, day)


def unearned_after(tx: Transaction, day: date, owner: Owner, keys: Sequence[str]) -> Iterator[Booked]:
    """The entries up to that day whose periods go on after it. They are all given that day."""
    going_on = sa.union_all(
        sa.select(Payment.c.id).where(Payment.c.period_end > day),
        sa.select(ClosedSale.c.payment_id).where(ClosedSale.c.period_end > day),
    )
    wanted = _ENTRY.payment_id.in_(going_on), _ENTRY.kind.in_(SALES), _ENTRY.day <= _DAY
    if tx.first(LedgerTotal, LedgerTotal.c.day <= day):
        yield from _read(tx, _counted(owner, keys, *wanted), keys, day)


def _read(tx: Transaction, statement: sa.Executable, keys: Sequence[str], day: date) -> Iterator[Booked]:
    for row in tx.stream(statement, {"one_day": day}):
        yield Booked(day, row[: len(keys)], *row[len(keys) :])


def _counted(
    owner: Owner, keys: Sequence[str], *where: sa.ColumnElement[bool]
) -> sa.Select[*tuple[Any, ...]]:
    earlier = LedgerEntry.table.alias()
    sign = sa.case((earlier.c.kind == EntryKind.CHARGE, 1), else_=-1)
    kept = sa.select(sa.func.sum(sign * (earlier.c.amount - earlier.c.vat))).where(
        earlier.c.payment_id == _ENTRY.payment_id,
        earlier.c.kind.in_(SALES),
        sa.tuple_(earlier.c.day, earlier.c.id) < sa.tuple_(_ENTRY.day, _ENTRY.id),
    )
    is_first = (_ENTRY.kind == EntryKind.CHARGE) & (_ENTRY.revision == 0) & Payment.c.goodwill.is_(None)
    needs_none = is_first | (_ENTRY.kind == EntryKind.FEE)
    kept_before = sa.case((needs_none, 0), else_=sa.func.coalesce(kept.scalar_subquery(), 0))
    entries = (
        sa.select(
            *(_column(name).label(f"key_{name}") for name in keys),
            *_ENTRY["currency", "kind", "amount", "vat"],
            sa.cast(kept_before, sa.BigInteger).label("kept_before"),
            *map(as_sold, ("period", "period_end")),
        )
        .join_from(LedgerEntry.table, Payment.table)
        .outerjoin(ClosedSale.table, ClosedSale.c.payment_id == _ENTRY.payment_id)
        .where(*where, *(_ENTRY[name] == value for name, value in owner.items()))
        .subquery()
    )
    return sa.select(*entries.c, sa.func.count()).group_by(*entries.c)


def as_sold(name: str) -> sa.Label[Any]:
    """A payment's column, in a query that has an outer join to `ClosedSale`."""
    return sa.case((ClosedSale.c.payment_id.is_(None), Payment.c[name]), else_=ClosedSale.c[name]).label(name)


def _column(name: str) -> sa.ColumnElement[Any]:
    if name in _KEPT:
        return as_sold(name)
    return _ENTRY[name] if name in _OF_THE_ENTRY else Payment.c[name]


def history(
    runtime: Runtime, tx: Transaction, first_day: date, last_day: date, owner: Owner, keys: Sequence[str]
) -> Iterator[Booked]:
    """Charges from before the books' start that bear on these days, by today's rules for fees and VAT."""
    zone, paid = runtime.settings.timezone, Payment.c
    start, end = (datetime.combine(day, time(), zone) for day in (first_day, last_day + ONE_DAY))
    is_reversed = paid.status == PaymentStatus.REVERSED
    wanted = (
        (paid.is_history == sa.true()) & (paid.created_at < end) & paid.status.in_(CHARGED),
        (paid.created_at >= start) | (paid.period_end > first_day) | is_reversed,
        *(paid[name] == value for name, value in owner.items()),
    )
    for batch in tx.batches(Payment.select.where(*wanted)):
        payments = Payment.loaded(batch)
        refunds = _refunds(runtime, tx, [row for row in payments if row.status == PaymentStatus.REVERSED])
        alike: Counter[Booked] = Counter()
        for payment in payments:
            key = tuple(payment.id if name == "payment_id" else getattr(payment, name) for name in keys)
            alike.update(_as_if_booked(runtime, payment, key, refunds.get(payment.id)))
        yield from (one._replace(alike=count) for one, count in alike.items() if one.day <= last_day)


def _refunds(runtime: Runtime, tx: Transaction, payments: Sequence[Payment]) -> dict[str, tuple[date, bool]]:
    """Each one's day, and whether it is in the ledger, as a refund since the books' start is."""
    ids = [payment.id for payment in payments]
    evidence = evidence_of(tx, ids)
    booked: defaultdict[str | None, list[date]] = defaultdict(list)
    for row in tx.where_in(LedgerEntry, "payment_id", ids):
        booked[row.payment_id] += [row.day] if row.kind == EntryKind.REVERSAL else []
    return {
        row.id: (max(booked[row.id]), True)
        if booked[row.id]
        else (runtime.local_day(judge(row, evidence[row.id]).reversed_at), False)
        for row in payments
    }


def _as_if_booked(
    runtime: Runtime, payment: Payment, key: tuple[Any, ...], refund: tuple[date, bool] | None
) -> Iterator[Booked]:
    day, amount = runtime.local_day(payment.created_at), payment.amount
    vat, rule = vat_in(amount, vat_terms_of(runtime, payment, day)), fee_rule_of(runtime, payment, day)
    days = payment.period, payment.period_end
    charge = Booked(day, key, payment.currency, EntryKind.CHARGE, amount, vat, 0, *days, 1, is_history=True)
    fee = charge._replace(kind=EntryKind.FEE, amount=rule.fee_on(amount), vat=0)
    yield from (charge, fee)
    if refund:
        day, is_booked = max(day, refund[0]), refund[1]
        yield charge._replace(
            day=day, kind=EntryKind.REVERSAL, kept_before=charge.sold, is_counted=not is_booked
        )
        if rule.returned_on_reversal and not is_booked:
            yield fee._replace(day=day, amount=-fee.amount)
