"""Announcing and making the call that charges."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.chunks import in_chunks
from billing.errors import DatabaseUnavailable
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import TEST_NUMBER, Charge, Reply
from billing.payments.steps import start_call
from billing.payments.tables import CHARGED, Payment, Step
from billing.runtime import Runtime
from billing.store.claims import new_lease_token
from billing.store.rate_limit import Urgency, reserve_slots
from billing.store.transaction import Transaction

# A call that has waited longer is handed back, since a stop or a takeover may have come in between.
_START_WITHIN = timedelta(seconds=5)
_ASK_AGAIN_AFTER = timedelta(seconds=1)
"""So that a hold or a stop also catches the calls that wait for their turn."""


@dataclass(frozen=True)
class Call:
    charges: list[Charge]
    token: str
    claimed_at: datetime
    not_before: datetime
    renewals: int = 0
    """How many of the charges are a run's."""
    sends_code: bool = False


def charge_of(payment: Payment, billed_before: bool = False) -> Charge:
    return Charge(
        payment.id,
        Method(payment.method),  # an adapter would take what it does not know for a direct charge
        payment.msisdn or "",
        payment.amount,
        payment.currency,
        payment.description,
        payment.text,
        payment.product_category,
        payment.service_code,
        payment.business_model,
        billed_before=billed_before,
        **payment.options or {},
    )


def goes_in_batch(gateway: AnyGateway, payment: Payment) -> bool:
    """A retry goes alone: had it spoiled its batch, it would spoil the next one too."""
    return payment.attempt == 1 and gateway.capabilities.batch_size > 1


def defer_early(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, payments: Sequence[Payment]
) -> list[Payment]:
    """Returns those that need not wait. The caller saves the others."""
    held = runtime.wiring.not_before(runtime, tx, gateway, payments)
    for payment in payments:
        if payment.step == Step.SEND:  # a code is confirmed by its request, and never from the queue
            payment.send_at = held.get(payment.id, payment.send_at)
    return [payment for payment in payments if payment.id not in held]


def mark_in_flight(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, payments: Sequence[Payment], awaited: bool = False
) -> list[Call]:
    """Marks as many as the rate limit admits as being sent. The caller saves them before calling."""
    now, token = runtime.clock.now(), new_lease_token()
    urgencies = [
        Urgency.ANSWER if awaited else Urgency.RUN if row.run_id else Urgency.ORDER for row in payments
    ]
    slots = reserve_slots(tx, gateway.name, gateway.account.rate_limit, urgencies, now)
    admitted = payments[: len(slots)]
    regulars = _billed_before(tx, gateway, admitted)
    calls: list[Call] = []
    batch: list[Charge] = []
    for payment, slot in zip(admitted, slots, strict=True):
        start_call(payment, token, now)
        charge = charge_of(payment, payment.msisdn in regulars)
        if goes_in_batch(gateway, payment):
            batch.append(charge)
        else:
            calls.append(
                Call([charge], token, now, slot, bool(payment.run_id), payment.step == Step.SENDING_CODE)
            )
    size = gateway.capabilities.batch_size
    return calls + [Call(list(chunk), token, now, slots[-1], len(chunk)) for chunk in in_chunks(batch, size)]


def place(runtime: Runtime, gateway: AnyGateway, call: Call) -> Sequence[Reply | None]:
    """A reply for each charge, or None for each if the call was not made."""
    runtime.clock.wait_until(call.not_before)
    if runtime.clock.now() > call.claimed_at + _ASK_AGAIN_AFTER and not _may_still_go(runtime, gateway, call):
        return not_made(call)
    if runtime.clock.now() > call.not_before + _START_WITHIN:
        return not_made(call)
    # What is stored may be older than the rule on test numbers, or than the account's setting.
    refuses = gateway.account.refuses
    real = [charge for charge in call.charges if not refuses(charge.msisdn)]
    if not real:
        return [TEST_NUMBER] * len(call.charges)
    replies = iter([gateway.send_code(real[0])] if call.sends_code else gateway.charge(real))
    return [TEST_NUMBER if refuses(charge.msisdn) else next(replies) for charge in call.charges]


def not_made(call: Call) -> Sequence[Reply | None]:
    return [None] * len(call.charges)


def _may_still_go(runtime: Runtime, gateway: AnyGateway, call: Call) -> bool:
    with suppress(DatabaseUnavailable), runtime.db.read() as tx:
        payments, wiring = tx.where_in(Payment, "id", [charge.id for charge in call.charges]), runtime.wiring
        return not (
            wiring.not_before(runtime, tx, gateway, payments) or wiring.refusals(runtime, tx, payments)
        )
    return False


def _billed_before(tx: Transaction, gateway: AnyGateway, payments: Sequence[Payment]) -> set[str]:
    numbers = [payment.msisdn for payment in payments if payment.method == Method.DIRECT]
    if not numbers or not gateway.capabilities.marks_first_charge:
        return set()
    earlier = tx.execute(_PAYMENTS_OF_NUMBERS, {"numbers": numbers})
    return {
        msisdn
        for msisdn, account, method, status in earlier
        if account == gateway.name and method == Method.DIRECT and status in CHARGED
    }


# Filtered on the number alone, so that no planner prefers the index on status.
_PAYMENTS_OF_NUMBERS = (
    sa.select(Payment.c.msisdn, Payment.c.gateway, Payment.c.method, Payment.c.status)
    .where(Payment.c.msisdn.in_(sa.bindparam("numbers", expanding=True)))
    .distinct()
)
