"""A merchant gives up a payment, and with it the sign-up that it was the first payment of."""

from billing.errors import Conflict
from billing.facts import Method
from billing.payments import steps
from billing.payments.tables import CHARGED, Payment, PaymentStatus
from billing.payments.transitions import apply_evidence, lock_payments
from billing.runtime import Runtime
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import lifecycle
from billing.subscriptions.tables import CancelReason


def cancel_payment(runtime: Runtime, payment_id: str) -> Payment:
    """Safe to repeat. If it is billed after all, its verdict has it given back."""
    with runtime.db.write() as tx:
        payment = lock_payments(tx, [payment_id])[payment_id]
        if payment.canceled_at:
            return payment
        _require_cancelable(payment)
        gateway = runtime.gateways.get(payment.gateway)
        polls = bool(gateway and gateway.capabilities.polls)
        apply_evidence(runtime, tx, [(payment, steps.cancel(payment, polls, runtime.clock.now()))])
        if payment.subscription_id and payment.msisdn and payment.status != PaymentStatus.FAILED:
            repository = Repository(runtime, tx)
            subscriber = repository.lock(payment.merchant, [payment.msisdn])[payment.msisdn]
            if not (row := subscriber.subscription(payment.subscription_id)).canceled_at:
                lifecycle.cancel(subscriber, row, CancelReason.FIRST_PAYMENT_FAILED)
                repository.save(subscriber)
        return payment


def _require_cancelable(payment: Payment) -> None:
    if payment.status in CHARGED:
        raise Conflict(
            "payment_billed",
            "it is billed already, so nothing was canceled; deliver the order, or reverse it",
        )
    if payment.attempt:
        raise Conflict("not_cancelable", "it is a renewal; pause or cancel its subscription")
    if payment.method == Method.EXTERNAL:
        raise Conflict("not_cancelable", "another system has sent it; reverse it if it is billed")
