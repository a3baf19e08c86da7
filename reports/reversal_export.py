"""Reversals as a work list, with what a gateway's portal or support needs to find each charge."""

from collections.abc import Iterator

from billing.money import to_major
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Condition
from reconciler.reversals.tables import Reversal
from reports.csv_export import stream_csv

_HEADER = (
    *("id", "payment_id", "status", "reason", "merchant", "gateway", "gateway_ref"),
    *("msisdn", "amount", "currency", "description", "billed_at", "reference"),
)


def reversals_csv(runtime: Runtime, *where: Condition) -> Iterator[bytes]:
    def rows() -> Iterator[list[object]]:
        with runtime.db.snapshot() as tx:
            for reversals in tx.in_batches(Reversal, *where):
                payments = {
                    row.id: row for row in tx.having(Payment, "id", [row.payment_id for row in reversals])
                }
                for reversal in reversals:
                    values = vars(payments[reversal.payment_id]) | vars(reversal)
                    values["amount"] = to_major(reversal.amount)
                    yield [values[name] for name in _HEADER]

    return stream_csv(_HEADER, rows())
