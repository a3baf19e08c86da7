"""Which of a payment's turns the subscriber is told of."""

from collections.abc import Iterable

from billing.messages.automatic import AutomaticNotice, Occasion, notify, wants
from billing.payments.tables import PaymentStatus, Sale
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_OCCASIONS = {PaymentStatus.BILLED: Occasion.RECEIPT, PaymentStatus.REVERSED: Occasion.REVERSAL}


def notice_about(occasion: Occasion, cause: str, sale: Sale) -> AutomaticNotice:
    columns = vars(sale)
    return AutomaticNotice(
        occasion,
        cause,
        sale.merchant,
        sale.gateway,
        columns["msisdn"] or "",
        sale.description,
        sale.amount,
        sale.currency,
        interval=columns.get("interval"),
        keyword=columns.get("keyword"),
        subscription_id=columns.get("subscription_id", sale.id),
        free_until=columns["trial_ends_on"] if columns.get("period_amount") == 0 else None,
        intro=(columns["intro_amount"], left) if (left := columns.get("intro_periods_left")) else None,
    )


def queue_receipts(runtime: Runtime, tx: Transaction, judged: Iterable[PaymentTransition]) -> None:
    notices = [
        notice_about(occasion, payment.id, payment)
        for payment in (item.payment for item in judged if item.changed)
        if (occasion := _OCCASIONS.get(payment.status))
        and payment.msisdn
        and wants(runtime, payment.merchant, occasion)
    ]
    notify(runtime, tx, notices)
