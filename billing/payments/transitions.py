"""The one step from evidence to a status and all that follows from it, whatever the source."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime

from billing.facts import Billing, Observation, Source
from billing.payments.evidence import append_evidence, evidence_of
from billing.payments.live_totals import count_changes
from billing.payments.steps import lacks_payer, move
from billing.payments.tables import (
    Evidence,
    Payment,
    PaymentStatus,
    Step,
)
from billing.payments.verdict import PaymentTransition, Verdict, judge
from billing.runtime import Runtime
from billing.store.transaction import Transaction

Finding = tuple[Payment, Sequence[Observation]]

_GATEWAY_SOURCES = (Source.POLL, Source.REPORT, Source.STATEMENT)


def lock_payments(tx: Transaction, payment_ids: Collection[str]) -> dict[str, Payment]:
    return {payment.id: payment for payment in tx.where_in(Payment, "id", payment_ids, lock=True)}


def apply_evidence(runtime: Runtime, tx: Transaction, findings: Iterable[Finding]) -> None:
    """Stores the observations, and commits their verdicts with all that the followers make of them.

    The payments must be locked. They are updated in place, and saved with any step that the caller set.
    """
    findings = list(findings)
    if not findings:
        return
    now = runtime.clock.now()
    payments = {payment.id: payment for payment, _ in findings}
    found = [(payment.id, observation) for payment, observations in findings for observation in observations]
    append_evidence(tx, found, now)

    corrected = {payment_id for payment_id, observation in found if observation.withdraws}
    judged = []
    for payment_id, evidence in evidence_of(tx, {payment_id for payment_id, _ in found}).items():
        payment = payments[payment_id]
        verdict = judge(payment, evidence)
        judged.append(PaymentTransition(payment, verdict, payment.status, evidence, payment_id in corrected))
        _adopt(payment, verdict)
        if payment_id in corrected and payment.step == Step.DONE:
            move(payment, Step.WATCH, now)  # what ended the watch may be what was withdrawn
        _take_next_step(payment, verdict, evidence, now)
    count_changes(tx, payments.values(), now)
    tx.save(payments.values())
    for follow in runtime.wiring.followers:
        follow(runtime, tx, judged)


def _take_next_step(payment: Payment, verdict: Verdict, evidence: Sequence[Evidence], now: datetime) -> None:
    if lacks_payer(payment) and not any(item.source == Source.POLL for item in evidence):
        move(payment, Step.WATCH, now)
    elif verdict.final:
        move(payment, Step.DONE)
    elif payment.step in (Step.SEND, Step.ASK, Step.AWAIT_CUSTOMER) and _gateway_knows_it(evidence):
        move(payment, Step.WATCH, now)


def _adopt(payment: Payment, verdict: Verdict) -> None:
    payment.status = verdict.status
    payment.delivered = verdict.delivered
    payment.failure_code = verdict.failure_code
    payment.operator = verdict.operator
    payment.billed_at = verdict.billed_at
    payment.canceled_at = verdict.canceled_at
    payment.holds_period &= verdict.status != PaymentStatus.FAILED


def _gateway_knows_it(evidence: Sequence[Evidence]) -> bool:
    return any(item.source in _GATEWAY_SOURCES or item.billing == Billing.BILLED for item in evidence)
