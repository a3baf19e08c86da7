"""Which of a payment's turns the subscriber is told of."""

from collections.abc import Iterable

from billing.messages.automatic import AutomaticNotice, Occasion, notify, wants
from billing.payments.tables import PaymentStatus, Sale
from billing.payments.verdict import Judged
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_OCCASIONS = {PaymentStatus.BILLED: Occasion.RECEIPT, PaymentStatus.REVERSED: Occasion.REVERSAL}


def notice_about(occasion: Occasion, cause: str, sale: Sale) -> AutomaticNotice:
    return AutomaticNotice(
        occasion,
        cause,
        sale.merchant,
        sale.gateway,
        vars(sale)["msisdn"] or "",
        sale.description,
        sale.amount,
        sale.currency,
        interval=vars(sale).get("interval"),
        keyword=vars(sale).get("keyword"),
        subscription_id=vars(sale).get("subscription_id", sale.id),
    )


def tell_subscribers(runtime: Runtime, tx: Transaction, judged: Iterable[Judged]) -> None:
    notices = [
        notice_about(occasion, payment.id, payment)
        for payment in (item.payment for item in judged if item.changed)
        if (occasion := _OCCASIONS.get(payment.status))
        and payment.msisdn
        and wants(runtime, payment.merchant, occasion)
    ]
    notify(runtime, tx, notices)
