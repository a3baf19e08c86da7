"""Which of a payment's turns the subscriber is told of."""

from collections.abc import Iterable

from billing.facts import Method
from billing.messages.automatic import AutomaticNotice, Occasion, notify, wants
from billing.payments.tables import PaymentStatus
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_OCCASIONS = {PaymentStatus.BILLED: Occasion.RECEIPT, PaymentStatus.REVERSED: Occasion.REVERSAL}


def queue_receipts(runtime: Runtime, tx: Transaction, judged: Iterable[PaymentTransition]) -> None:
    notices = [
        AutomaticNotice(
            occasion,
            payment.id,
            payment.merchant,
            payment.gateway,
            payment.msisdn,
            payment.description,
            payment.amount,
            payment.currency,
            subscription_id=payment.subscription_id,
        )
        for payment in (item.payment for item in judged if item.changed)
        if (occasion := _OCCASIONS.get(payment.status))
        and payment.msisdn
        and payment.method != Method.EXTERNAL  # the system that charged has told of it
        and not (payment.canceled_at and occasion == Occasion.RECEIPT)
        and wants(runtime, payment.merchant, occasion)
    ]
    notify(runtime, tx, notices)
