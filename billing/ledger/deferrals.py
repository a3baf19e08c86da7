"""The monthly vouchers that bring the account for deferred revenue to what is not earned yet."""

from collections import Counter
from collections.abc import Iterator
from datetime import date

from billing.ledger.days import ONE_DAY, Month
from billing.ledger.posting import closed_through
from billing.ledger.sales import Owner, unearned_after
from billing.ledger.tables import Deferral, LedgerTotal
from billing.ledger.vat import read_terms
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_KEYS = ("merchant", "gateway", "currency", "sales_account", "account")
Balances = Counter[tuple[str, ...]]


def deferrals(
    runtime: Runtime, tx: Transaction, first_day: date, last_day: date, owner: Owner
) -> Iterator[Deferral]:
    """A closed month has those of its close. So the first open one takes up any change of the setting."""
    closed = tx.all(Deferral, *(Deferral.c[name] == value for name, value in owner.items()))
    yield from (row for row in closed if first_day <= row.day <= last_day)
    first_booked = next(iter(tx.all(LedgerTotal, order_by=[LedgerTotal.c.day], limit=1)), None)
    if first_booked is None:
        return
    last_closed = closed_through(tx) or date.min
    last_day = min(last_day, runtime.local_day())
    months = Month.of(max(first_day, first_booked.day, last_closed + ONE_DAY)).until(last_day)
    months = [month for month in months if month.last_day <= last_day]
    standing = Balances()
    for row in closed:
        standing[tuple(vars(row)[name] for name in _KEYS)] += row.amount
    if months and (before := months[0].first_day - ONE_DAY) > last_closed:
        standing = _balances(runtime, tx, before, owner)
    for month in months:
        wanted = _balances(runtime, tx, month.last_day, owner)
        for key in sorted(wanted.keys() | standing.keys()):
            if change := wanted[key] - standing[key]:
                yield Deferral(day=month.last_day, amount=change, **dict(zip(_KEYS, key, strict=True)))
        standing = wanted


def _balances(runtime: Runtime, tx: Transaction, day: date, owner: Owner) -> Balances:
    balances = Balances()
    if account := runtime.settings.journal.deferred_revenue:
        for booked in unearned_after(tx, day, owner, ("merchant", "gateway", "vat_terms")):
            merchant, gateway, terms = *booked.key[:2], read_terms(booked.key[2])
            sales = terms.net_account if terms else ""
            balances[merchant, gateway, booked.currency, sales, account] += booked.deferred_after(day)
    return balances
