"""Making payments of the lines that a statement adopts, and what stands in the way of taking them back."""

from copy import copy

import sqlalchemy as sa

from billing.clock import start_of_day
from billing.errors import Conflict
from billing.payments.external import external_by_ref, external_payment, lock_external
from billing.payments.tables import Payment, PaymentStatus
from billing.reversals.tables import Reversal
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from reconciler.statements.match.queries import WANTED_REVERSALS, BookQueries
from reconciler.statements.match.replay import give_payment
from reconciler.statements.tables import (
    DIFFERS,
    LineOutcome,
    LineType,
    Statement,
    StatementLine,
    published,
    unexplained,
)

_LINE = StatementLine.c


def adopt(runtime: Runtime, tx: Transaction, statement: Statement, lines: list[StatementLine]) -> None:
    """Gives each its payment. A refund finds that of its charge, since all the charges come first."""
    if not lines:
        return
    lock_external(tx, statement.gateway)
    known = external_by_ref(tx, [ref for line in lines for ref in (line.reference, line.gateway_ref)])
    new = []
    for line in lines:
        payment = known.get((line.gateway, line.reference)) or known.get((line.gateway, line.gateway_ref))
        if payment is None and line.type == LineType.CHARGE:
            payment = external_payment(
                runtime,
                line.gateway,
                start_of_day(line.day, runtime.settings.timezone),
                amount=line.amount,
                currency=line.currency,
                msisdn=line.msisdn,
                gateway_ref=line.gateway_ref or line.reference,
                other_ref=line.reference if line.gateway_ref else None,
            )
            new.append(payment)
        line.payment_id, line.msisdn = payment.id if payment else None, None
    tx.insert(Payment, new)
    runtime.wiring.after_external(runtime, tx, new)


def attach_earlier_refunds(
    runtime: Runtime, tx: Transaction, statement: Statement
) -> list[tuple[StatementLine, StatementLine]]:
    """Statements come in any order. Returns each such line as it was and as it is, for the caller to save."""
    is_stray = DIFFERS, _LINE.gateway == statement.gateway, _LINE.payment_id.is_(None), unexplained()
    is_refund = _LINE.type == LineType.REVERSAL, _LINE.reference.is_not(None)
    refunds = tx.rows(
        StatementLine, StatementLine.select.where(*is_stray, *is_refund, published()).order_by(_LINE.id)
    )
    known = external_by_ref(tx, [line.reference for line in refunds])
    today, pairs = runtime.local_day(), {}
    books = BookQueries(runtime, tx, statement.gateway, today, today)
    for line in refunds:
        payment = known.get((line.gateway, line.reference))
        if payment and payment.id not in pairs and payment.status == PaymentStatus.BILLED:
            was = copy(line)
            ((ours, _),) = books.ours([payment.id])
            give_payment(statement, line, ours)
            if line.outcome == LineOutcome.MATCHED:  # a part of it keeps its case
                pairs[payment.id] = was, line
    return list(pairs.values())


def require_none_refunded(tx: Transaction, statement: Statement) -> None:
    """Money that has gone back, by anyone's word but this statement's, proves that it was charged."""
    own = _LINE.statement_id == statement.id, _LINE.adopts
    adopted = sa.select(_LINE.payment_id).where(*own, _LINE.type == LineType.CHARGE)
    refunded_here = sa.select(_LINE.payment_id).where(
        *own, _LINE.type == LineType.REVERSAL, _LINE.payment_id.is_not(None)
    )
    is_refunded = Reversal.c.status.in_(WANTED_REVERSALS) & (
        Payment.c.id.not_in(refunded_here) | Reversal.c.decided_by.is_not(None)
    )
    in_the_way = (
        sa.select(Payment.c.id)
        .outerjoin_from(Payment.table, Reversal.table)
        .where(Payment.c.id.in_(adopted), is_refunded | (Payment.c.goodwill > 0))
    )
    if ids := sorted(tx.execute(in_the_way).scalars()):
        raise Conflict(
            "adopted_payment_refunded",
            say(
                "{count} payment(s) that it adopted have been refunded since, or are being: {ids}; first "
                "dismiss or undo those refunds, or undo the statement that has them",
                count=len(ids),
                ids=", ".join(ids[:5]),
            ),
        )
