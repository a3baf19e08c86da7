"""Finding what a delivery report speaks of."""

from collections.abc import Sequence
from typing import TypeVar

from billing.gateways.wire import Report
from billing.messages.tables import Message
from billing.payments.tables import Payment
from billing.store.transaction import Transaction

Subject = TypeVar("Subject", Payment, Message)


def locked_subjects(
    tx: Transaction, model: type[Subject], reports: Sequence[tuple[str, Report]]
) -> list[Subject | None]:
    """Takes (account, report), and returns each one's row. Reports on the same row share one record.

    A report speaks only for rows of the account that it arrived on.
    """
    refs = {report.gateway_ref for _, report in reports if report.our_id is None}
    by_ref = {(row.gateway, row.gateway_ref): row.id for row in tx.having(model, "gateway_ref", refs)}
    named = [
        (account, report.our_id.lower() if report.our_id else by_ref.get((account, report.gateway_ref), ""))
        for account, report in reports
    ]
    rows = tx.having(model, "id", {row_id for _, row_id in named}, lock=True)
    by_name = {(row.gateway, row.id): row for row in rows}
    return [by_name.get(name) for name in named]
