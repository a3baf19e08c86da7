"""Free answers to a subscriber's message, of which a number gets only so many a day."""

from collections.abc import Sequence
from datetime import timedelta

from billing.facts import FailureCode
from billing.keywords.tables import Inbound, InboundKind
from billing.messages.automatic import AutomaticNotice, Occasion, notify
from billing.payments.tables import PaymentStatus
from billing.payments.verdict import PaymentTransition
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_DAY = timedelta(hours=24)


def take_answer(runtime: Runtime, tx: Transaction, inbound: Inbound) -> bool:
    """Whether it may have one. Stops are counted apart, so that other messages cannot use theirs up."""
    earlier = tx.count(
        Inbound,
        Inbound.c.msisdn == inbound.msisdn,
        Inbound.c.merchant == inbound.merchant,
        Inbound.c.created_at > runtime.clock.now() - _DAY,
        Inbound.c.is_answered,
        (Inbound.c.kind == InboundKind.STOP) == (inbound.kind == InboundKind.STOP),
    )
    may = earlier < runtime.merchant(inbound.merchant).max_answers_per_day
    inbound.is_answered |= may
    return may


def answer_failures(runtime: Runtime, tx: Transaction, judged: Sequence[PaymentTransition]) -> None:
    """A keyword's `failure_reply`. An order that was stopped or canceled needs none."""
    for payment in (item.payment for item in judged if item.changed and not item.corrected):
        text = (payment.terms or {}).get("failure_reply")
        if not text or payment.status != PaymentStatus.FAILED or payment.failure_code == FailureCode.CANCELED:
            continue
        inbound = tx.first(Inbound, Inbound.c.msisdn == payment.msisdn, Inbound.c.payment_id == payment.id)
        if inbound and take_answer(runtime, tx, inbound):
            tx.save([inbound])
            whose = inbound.merchant, inbound.gateway, inbound.msisdn
            sender = (payment.options or {}).get("reply_from")
            notify(
                runtime,
                tx,
                [AutomaticNotice(Occasion.REPLY, payment.id, *whose, text=text, reply_from=sender)],
            )
