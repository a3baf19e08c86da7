"""What the statements say of a refund that was booked by hand."""

from billing.store.transaction import Transaction
from reconciler.statements.tables import COUNTS, LineType, Statement, StatementLine


def is_reversed_on_statement(tx: Transaction, payment_id: str) -> bool:
    lines = [line for line in tx.where_in(StatementLine, "payment_id", [payment_id]) if not line.replaced]
    stated = {line.statement_id for line in lines if line.type == LineType.REVERSAL and line.row is not None}
    return tx.first(Statement, Statement.c.id.in_(stated), COUNTS) is not None
