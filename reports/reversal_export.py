"""Reversals as a work list, with what a gateway's portal or support needs to find each charge."""

from collections.abc import Iterator

import sqlalchemy as sa

from billing.payments.tables import Payment
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.store.transaction import Condition
from reports.csv_export import CsvFormat, stream_csv
from reports.rows import table_of_query

_HEADER = (
    *("id", "payment_id", "status", "reason", "merchant", "gateway", "gateway_ref"),
    *("msisdn", "amount", "currency", "description", "billed_at", "reference"),
)


def reversals_csv(runtime: Runtime, *where: Condition, csv_format: CsvFormat = "csv") -> Iterator[bytes]:
    shown = [(Reversal if name in Reversal.c else Payment).c[name] for name in _HEADER]
    of_order = Payment.c.reference.label("order_reference")
    statement = (
        sa.select(*shown, of_order)
        .join_from(Reversal.table, Payment.table)
        .where(*where)
        .order_by(Reversal.c.id)
    )
    with runtime.db.snapshot() as tx:
        yield from stream_csv(*table_of_query(tx, statement, runtime.settings.timezone), csv_format)
