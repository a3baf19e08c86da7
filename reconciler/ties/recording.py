"""Setting and clearing which statements a payout pays. Nothing is booked, so a closed month allows it."""

from pydantic import Field

from billing.cases.desk import record_decision
from billing.errors import Conflict, InvalidInput, NotFound
from billing.inputs import Input, Line, Note
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from reconciler.payouts.recording import PAYOUTS_LOCK
from reconciler.payouts.tables import Payout
from reconciler.statements.tables import COUNTS, Statement
from reconciler.ties.tables import PayoutTie


class TieRequest(Input):
    statement_ids: list[Line] = Field(
        max_length=500, description="The statements that it pays. With none, the service works it out again"
    )
    note: Note


def payable_statements(tx: Transaction, payout: Payout) -> list[Statement]:
    """Those of its account and currency, newest first."""
    newest_first = [Statement.c.last_day.desc(), Statement.c.id]
    own = tx.all(Statement, COUNTS, Statement.c.gateway == payout.gateway, order_by=newest_first)
    return [row for row in own if any(total["currency"] == payout.currency for total in row.totals)]


def statements_set_for(tx: Transaction, payout_id: str) -> set[str]:
    return {row.statement_id for row in tx.all(PayoutTie, PayoutTie.c.payout_id == payout_id)}


def set_tie(runtime: Runtime, payout_id: str, request: TieRequest, actor: str) -> Payout:
    """Replaces what was set before. Safe to repeat."""
    wanted = set(request.statement_ids)
    with runtime.db.write() as tx:
        tx.lock(PAYOUTS_LOCK)
        payout = tx.get(Payout, payout_id)
        if payout is None:
            raise NotFound("there is no such payout")
        if payout.undone_at:
            raise Conflict("payout_undone", say("a payout that is undone pays no statement"))
        if unfit := wanted - {row.id for row in payable_statements(tx, payout)}:
            why = say(
                "{id} is not a statement of {account} in {currency}, or it is undone",
                id=min(unfit),
                account=payout.gateway,
                currency=payout.currency,
            )
            raise InvalidInput("statement_ids", why)
        if wanted != statements_set_for(tx, payout.id):
            tx.delete(PayoutTie, PayoutTie.c.payout_id == payout.id)
            tx.insert(PayoutTie, [PayoutTie(payout_id=payout.id, statement_id=id_) for id_ in sorted(wanted)])
            record_decision(runtime, tx, payout.id, "tie" if wanted else "untie", actor, request.note)
        return payout
