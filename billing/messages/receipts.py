"""Which of a payment's turns the subscriber is told of."""

from collections.abc import Iterable

from billing.messages.automatic import AutomaticNotice, Occasion, notify, wants
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.tables import Subscription

_OCCASIONS = {PaymentStatus.BILLED: Occasion.RECEIPT, PaymentStatus.REVERSED: Occasion.REVERSAL}


def notice_about(occasion: Occasion, cause: str, sale: Payment | Subscription) -> AutomaticNotice:
    return AutomaticNotice(
        occasion,
        cause,
        sale.merchant,
        sale.gateway,
        sale.msisdn or "",
        sale.description,
        sale.amount,
        sale.currency,
        interval=vars(sale).get("interval"),
        keyword=vars(sale).get("keyword"),
    )


def tell_subscribers(runtime: Runtime, tx: Transaction, changed: Iterable[Payment]) -> None:
    notices = [
        notice_about(occasion, payment.id, payment)
        for payment in changed
        if (occasion := _OCCASIONS.get(payment.status))
        and payment.msisdn
        and wants(runtime, payment.merchant, occasion)
    ]
    notify(runtime, tx, notices)
