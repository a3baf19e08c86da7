"""A closed month's transactions go on describing each payment as they did at the close.

A late report can fill in the gateway's id. An external payment can be described later, and loses its ids
if its adoption is undone. Nothing else changes, so nothing else is kept.
"""

from datetime import date

import sqlalchemy as sa

from billing.facts import Method
from billing.ledger.tables import LedgerEntry
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.periods.tables import PaymentAtClose

_OF_EXTERNAL = ("description", "business_model", "service_code", "reference")
_IS_EXTERNAL = Payment.c.method == Method.EXTERNAL


def keep_descriptions(runtime: Runtime, tx: Transaction, first_day: date, last_day: date) -> None:
    # Their payments never get an id, and a row for each would hold up the close.
    by_our_ids = [name for name, one in runtime.gateways.items() if not one.capabilities.gives_own_ids]
    awaits_id = Payment.c.gateway_ref.is_(None) & Payment.c.gateway.not_in(by_our_ids)
    booked = sa.select(LedgerEntry.c.payment_id).where(LedgerEntry.c.day.between(first_day, last_day))
    kept = sa.select(
        sa.literal(last_day, sa.Date),
        *Payment.c["id", "gateway_ref"],
        *(sa.case((_IS_EXTERNAL, Payment.c[name])) for name in _OF_EXTERNAL),
    ).where(Payment.c.id.in_(booked), _IS_EXTERNAL | awaits_id)
    names = ["last_day", "payment_id", "gateway_ref", *_OF_EXTERNAL]
    tx.execute(sa.insert(PaymentAtClose.table).from_select(names, kept))


def as_at_close(name: str) -> sa.Label[str]:
    """A payment's column, in a query that has an outer join to `PaymentAtClose`."""
    is_kept: sa.ColumnElement[bool] = PaymentAtClose.c.payment_id.is_not(None)
    if name in _OF_EXTERNAL:
        is_kept &= _IS_EXTERNAL
    return sa.case((is_kept, PaymentAtClose.c[name]), else_=Payment.c[name]).label(name)
