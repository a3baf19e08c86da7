"""The work of an account that is no longer configured. Nothing can do it, so it is handed to people."""

import sqlalchemy as sa

from billing.facts import FailureCode, Observation
from billing.payments.steps import FINAL_WORD_WITHIN, after_check, give_up_sending, never_sent, take_over
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.reversals.state import lock_for_reversal, set_status
from billing.reversals.tables import Reversal, ReversalStatus
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction

_BATCH_SIZE = 500
_NOT_SENT = never_sent(FailureCode.CONFIGURATION_ERROR, "its account is no longer configured")


def reassign_stranded_work(runtime: Runtime) -> int:
    """Payments keep their deadlines, so an account that is put back in time loses none of them."""
    now, configured = runtime.clock.now(), list(runtime.gateways)
    is_unleased = Reversal.c.lease_token.is_(None) | (Reversal.c.due_at <= now)
    reversals = (Reversal.c.gateway.not_in(configured), Reversal.c.due_at.is_not(None), is_unleased)
    is_stray = Payment.c.gateway.not_in(configured)
    unsent = (is_stray, Payment.c.send_at.is_not(None), Payment.c.send_by <= now)
    started = sa.func.coalesce(Payment.c.called_at, Payment.c.created_at)
    silent = (is_stray, Payment.c.check_at <= now, started <= now - FINAL_WORD_WITHIN)
    with runtime.db.read() as tx:
        ids = {row.payment_id for row in tx.all(Reversal, *reversals, limit=_BATCH_SIZE)}
        ids |= {row.id for where in (unsent, silent) for row in tx.all(Payment, *where, limit=_BATCH_SIZE)}
    if not ids:
        return 0
    with runtime.db.write() as tx:
        lock_for_reversal(runtime, tx, ids)
        for reversal in tx.all(Reversal, Reversal.c.payment_id.in_(ids), *reversals, lock=True):
            _leave_to_finance(runtime, tx, reversal)
        given_up = tx.all(Payment, Payment.c.id.in_(ids), *unsent)
        apply_evidence(runtime, tx, [(row, give_up_sending(row, False, now, _NOT_SENT)) for row in given_up])
        overdue = tx.all(Payment, Payment.c.id.in_(ids), *silent)
        apply_evidence(runtime, tx, [(row, _end_watch(runtime, row)) for row in overdue])
    return len(ids)


def _leave_to_finance(runtime: Runtime, tx: Transaction, reversal: Reversal) -> None:
    detail = say("{account} is no longer configured.", account=reversal.gateway)
    if reversal.status == ReversalStatus.SUBMITTED:
        detail = say(
            "{sentence} It may have made this refund already: ask it before refunding by hand.",
            sentence=detail,
        )
    set_status(runtime, tx, reversal, ReversalStatus.MANUAL, detail=detail)


def _end_watch(runtime: Runtime, payment: Payment) -> list[Observation]:
    interrupted = take_over(payment) if payment.step in (Step.SENDING, Step.SENDING_CODE) else []
    return interrupted + after_check(payment, None, None, False, runtime.clock.now())
