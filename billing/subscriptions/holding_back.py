"""Asking the rule about charges that are queued, last of all just before each call."""

from collections.abc import Sequence

from billing.facts import FailureCode, Observation
from billing.payments.steps import give_up_sending, never_sent
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.rules.consent import EXPLANATIONS, Charge, refusal


def refusals(runtime: Runtime, tx: Transaction, unsent: Sequence[Payment]) -> dict[str, Observation]:
    """A one-off payment is the word of whoever made it that the subscriber has just asked."""
    own = [payment for payment in unsent if payment.subscription_id]
    since = min((payment.period for payment in own if payment.period), default=None)
    records = ConsentLog(runtime, tx).load([payment.msisdn or "" for payment in own], since)
    refused, now = {}, runtime.clock.now()
    for payment in own:
        when = (payment.period, payment.period_end, now) if payment.attempt else (None, None, None)
        record = records.of(payment.merchant, payment.msisdn or "")
        charge = Charge(payment.subscription_id, payment.amount, *when)
        if reason := refusal(record, charge, runtime.merchant(payment.merchant).max_amount):
            refused[payment.id] = never_sent(FailureCode.CANCELED, EXPLANATIONS[reason])
    return refused


def withdraw_refused(runtime: Runtime, tx: Transaction, subscription_ids: Sequence[str]) -> None:
    """One that is locked is left to the sender, which asks again."""
    if not subscription_ids:
        return
    its_own = Payment.c.subscription_id.in_(subscription_ids)
    unsent = tx.all(Payment, its_own, Payment.c.step.in_([Step.SEND, Step.AWAIT_CUSTOMER]), skip_locked=True)
    why, now = refusals(runtime, tx, unsent), runtime.clock.now()
    apply_evidence(
        runtime, tx, [(row, give_up_sending(row, True, now, why[row.id])) for row in unsent if row.id in why]
    )
