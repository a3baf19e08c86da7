"""The ledger entry that an adjustment comes to."""

from typing import Any

from billing.errors import Conflict, InvalidInput
from billing.fees import rule_in_force
from billing.ledger.posting import entry, post
from billing.ledger.tables import EntryKind, LedgerEntry
from billing.ledger.vat import terms_of_fee, vat_in
from billing.payments.tables import Payment, PaymentStatus
from billing.payments.transitions import lock_payments
from billing.reversals.state import lock_for_reversal, reversals_of
from billing.reversals.tables import ReversalStatus
from billing.runtime import Runtime
from billing.sentences import Sum, say
from billing.store.transaction import Transaction
from reconciler.adjustments.tables import Adjustment, AdjustmentKind

_SHARED = ("merchant", "gateway", "currency", "day", "reference", "payment_id", "vat_terms")


def entry_for(
    runtime: Runtime, tx: Transaction, adjustment: Adjustment, amount: int, is_undo: bool = False
) -> LedgerEntry:
    """Sets the adjustment's VAT terms, which its undo keeps. A goodwill refund's payment gets locked."""
    account = runtime.settings.gateways.get(adjustment.gateway)
    if adjustment.kind == AdjustmentKind.FEE_DIFFERENCE and account and not is_undo:
        rule = rule_in_force(account.fees, None, adjustment.day)
        adjustment.vat_terms = terms_of_fee(rule, runtime.settings.journal)
    columns: dict[str, Any] = {"vat": vat_in(amount, adjustment.vat_terms)}
    if adjustment.payment_id:
        payment = lock_for_reversal(runtime, tx, [adjustment.payment_id])[adjustment.payment_id]
        booked = sorted(tx.where_in(LedgerEntry, "payment_id", [payment.id]), key=lambda row: row.id)
        if payment.is_history:
            raise InvalidInput(
                "payment_id", "is from before the books' start, so only a whole reversal can refund it"
            )
        if not is_undo:
            _require_refundable(runtime, tx, payment, adjustment)
            adjustment.vat_terms = [row for row in booked if row.kind == EntryKind.CHARGE][-1].vat_terms
        earlier = [row for row in booked if row.kind == EntryKind.GOODWILL]
        alike = [row for row in earlier if row.vat_terms == adjustment.vat_terms]
        # On the sum of the parts, so that they never take back more VAT than the charge booked.
        vat = vat_in(sum(row.amount for row in alike) + amount, adjustment.vat_terms)
        columns = {name: vars(booked[0])[name] for name in ("operator", "business_model", "service_code")}
        columns |= {"vat": vat - sum(row.vat for row in alike), "revision": len(earlier)}
    columns |= {name: vars(adjustment)[name] for name in _SHARED}
    return entry(EntryKind(adjustment.kind), amount, created_at=runtime.clock.now(), **columns)


def book(tx: Transaction, row: LedgerEntry) -> None:
    for payment in lock_payments(tx, [row.payment_id] if row.payment_id else []).values():
        payment.goodwill = (payment.goodwill or 0) + row.amount
        tx.save([payment])
    post(tx, [row])


def _require_refundable(runtime: Runtime, tx: Transaction, payment: Payment, refund: Adjustment) -> None:
    if payment.status != PaymentStatus.BILLED:
        raise Conflict(
            "payment_not_billed",
            say("only a billed payment can be refunded; this is {code}", code=payment.status),
        )
    reversal = reversals_of(tx, [payment.id]).get(payment.id)
    if reversal and reversal.status not in (ReversalStatus.PROPOSED, ReversalStatus.DISMISSED):
        raise Conflict(
            "reversal_under_way",
            say("the whole payment is being given back: its reversal is {code}", code=reversal.status),
        )
    if refund.amount > (left := payment.amount - (payment.goodwill or 0)):
        raise InvalidInput(
            "amount",
            say("is more than the {amount} that is left of the payment", amount=Sum(left, payment.currency)),
        )
    if refund.day < (billed_on := runtime.local_day(payment.billed_at)):
        raise InvalidInput("day", say("is before the payment was billed, on {day}", day=billed_on))
