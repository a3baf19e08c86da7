"""A merchant's request for a payment. Requests that come together share one commit."""

from dataclasses import dataclass
from functools import partial

from billing.errors import BillingError, Conflict
from billing.facts import Method
from billing.gateways.protocol import AnyGateway
from billing.payments.calls import Call, defer_early, mark_in_flight
from billing.payments.charging import call_and_record
from billing.payments.codes import check_code_limit
from billing.payments.intents import PaymentRequest, draft_payment
from billing.payments.limits import NumberLimits
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.idempotency import binding_of, bound_id, claim_keys
from billing.store.tables import IdempotencyKey
from billing.store.transaction import Transaction


@dataclass
class _Order:
    binding: IdempotencyKey
    payment: Payment
    can_call: bool
    is_new: bool = False
    call: Call | None = None
    refusal: Conflict | None = None


def create_payment(runtime: Runtime, merchant: str, idempotency_key: str, request: PaymentRequest) -> Payment:
    """Returns the payment as it stands after at most five seconds of trying the gateway."""
    gateway = runtime.gateway_of(merchant, request.gateway)
    binding = binding_of(merchant, idempotency_key, "payment", request, runtime.new_id())
    try:
        payment = draft_payment(runtime, gateway, request, binding.object_id)
    except BillingError:
        # A repeat gets its payment, even if the settings would refuse a new one by now.
        if earlier := _made_before(runtime, binding):
            return earlier
        raise
    with runtime.call_pools[gateway.name].seat() as seat:
        order = _Order(binding, payment, can_call=seat is not None)
        if payment.method == Method.OTP:  # it can be refused, and the limit must count each code before it
            _store(runtime, gateway, [order])
        else:
            runtime.order_commits[gateway.name].join(order, partial(_store, runtime, gateway))
        if order.refusal:
            raise order.refusal
        if seat and order.call:
            return seat.run(partial(call_and_record, runtime, gateway, order.call)) or payment
    if order.is_new:
        return payment
    # Its twin in the same commit may have been refused, which left the key free.
    return _made_before(runtime, binding) or create_payment(runtime, merchant, idempotency_key, request)


def _made_before(runtime: Runtime, binding: IdempotencyKey) -> Payment | None:
    with runtime.db.read() as tx:
        payment_id = bound_id(tx, binding)
        return tx.get(Payment, payment_id) if payment_id else None


def _store(runtime: Runtime, gateway: AnyGateway, orders: list[_Order]) -> None:
    """Where the pool or the rate limit has no room, a payment is stored as queued."""
    with runtime.db.write() as tx:
        free = claim_keys(tx, [order.binding for order in orders])
        new = {order.payment.id: order for order in orders if order.payment.id in free}
        _admit(runtime, tx, gateway.account.merchant, list(new.values()))
        new = {payment_id: order for payment_id, order in new.items() if not order.refusal}
        for order in new.values():
            order.is_new = True
            if order.payment.method == Method.OTP:
                check_code_limit(runtime, tx, order.payment)
        seated = [order.payment for order in new.values() if order.can_call]
        ready = defer_early(runtime, tx, gateway, seated)
        for call in mark_in_flight(runtime, tx, gateway, ready, awaited=True):
            new[call.charges[0].id].call = call
        tx.insert(Payment, [order.payment for order in new.values()])


def _admit(runtime: Runtime, tx: Transaction, merchant: str, orders: list[_Order]) -> None:
    """One that is refused gives its key back, so that the same request can be made again later."""
    held = runtime.wiring.holds_against(tx, [order.payment for order in orders])
    limits = NumberLimits(runtime, tx, merchant, {order.payment.msisdn or "" for order in orders})
    for order in orders:
        row = order.payment
        order.refusal = held.get(row.id) or limits.take(row.msisdn or "", row.amount, row.currency)
    if keys := [order.binding.key for order in orders if order.refusal]:
        tx.delete(IdempotencyKey, IdempotencyKey.c.merchant == merchant, IdempotencyKey.c.key.in_(keys))
