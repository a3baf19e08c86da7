"""Submitting payments: commit the intent, call with no transaction open, settle what was said."""

from collections.abc import Sequence

import structlog

from billing.errors import DatabaseUnavailable
from billing.facts import FailureCode
from billing.gateways.pool import Seat
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Reply
from billing.payments.calls import Call, announce_calls, place
from billing.payments.intents import PaymentRequest, draft_payment
from billing.payments.steps import after_reply, give_up_sending, never_sent
from billing.payments.tables import WORK_FIELDS, Payment
from billing.runtime import Runtime
from billing.store.claims import work_off
from billing.store.idempotency import claim_key
from billing.store.transaction import Transaction
from reconciler.cases.desk import note_credentials
from reconciler.settle import Finding, lock_payments, settle

log = structlog.get_logger()

_TOO_LATE = never_sent(FailureCode.GATEWAY_UNAVAILABLE, "the gateway could not be reached in time")
_BATCHES_AT_ONCE = 2


def create_payment(runtime: Runtime, merchant: str, idempotency_key: str, request: PaymentRequest) -> Payment:
    """Returns the payment as it stands after at most five seconds of trying the gateway."""
    gateway = runtime.gateway_of(merchant, request.gateway)
    new_id = runtime.new_id()
    with runtime.call_pools[gateway.name].seat() as seat:
        with runtime.db.write() as tx:
            payment_id = claim_key(tx, merchant, idempotency_key, "payment", request, new_id)
            if payment_id != new_id:
                return tx.having(Payment, "id", [payment_id])[0]
            payment = draft_payment(runtime, merchant, request, payment_id)
            calls = announce_calls(runtime, tx, gateway, [payment]) if seat else []
            tx.insert(Payment, [payment])
        return call_now(runtime, gateway, seat, calls) or payment


def call_now(
    runtime: Runtime, gateway: AnyGateway, seat: Seat | None, calls: Sequence[Call]
) -> Payment | None:
    """Makes the one call announced for a request, if any. None leaves the payment to the scheduler."""
    if seat is None or not calls:
        return None

    def call_and_record() -> Payment | None:
        replies = place(runtime, gateway, calls[0])
        try:
            return record_calls(runtime, gateway, [(calls[0], replies)])[0]
        except DatabaseUnavailable as error:
            log.error("reply_not_recorded", payment_id=calls[0].charges[0].id, error=str(error))
            return None

    return seat.run(call_and_record)


def send_due_payments(runtime: Runtime, gateway: AnyGateway) -> int:
    """Sends what is queued on the account, and returns the number of calls."""
    batch_size = gateway.capabilities.batch_size

    def claim(room: int) -> list[Call]:
        # A batch holds many rows but takes one call, so few are claimed ahead.
        limit = room if batch_size == 1 else max(room, min(room, _BATCHES_AT_ONCE) * batch_size)
        while True:
            with runtime.db.write() as tx:
                calls, given_up = _claim(runtime, tx, gateway, room, limit)
            if calls or not given_up:
                return calls

    return work_off(
        claim,
        lambda call: place(runtime, gateway, call),
        lambda results: record_calls(runtime, gateway, results),
        connections=gateway.account.connections,
        stopping=runtime.stopping,
    )


def _claim(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, room: int, limit: int
) -> tuple[list[Call], int]:
    now = runtime.clock.now()
    queued = (Payment.c.gateway == gateway.name, Payment.c.send_at <= now)
    due = tx.all(Payment, *queued, order_by=[Payment.c.send_at], limit=limit, skip_locked=True)
    in_time = [payment for payment in due if now < payment.send_by]
    singles = [payment for payment in in_time if payment.subscription_id is None][:room]
    sending = singles + [payment for payment in in_time if payment.subscription_id is not None]
    calls = announce_calls(runtime, tx, gateway, sending)
    tx.save(Payment, sending, WORK_FIELDS)
    late = [payment for payment in due if now >= payment.send_by]
    polls = gateway.capabilities.polls
    settle(runtime, tx, [(payment, give_up_sending(payment, polls, now, _TOO_LATE)) for payment in late])
    return calls, len(late)


def record_calls(
    runtime: Runtime, gateway: AnyGateway, results: Sequence[tuple[Call, Sequence[Reply | None]]]
) -> list[Payment]:
    answers = [
        (charge.id, call.token, reply)
        for call, replies in results
        for charge, reply in zip(call.charges, replies, strict=True)
    ]
    with runtime.db.write() as tx:
        now, polls = runtime.clock.now(), gateway.capabilities.polls
        payments = lock_payments(tx, [payment_id for payment_id, _, _ in answers])
        findings: list[Finding] = [
            (payments[payment_id], after_reply(payments[payment_id], reply, token, polls, now))
            for payment_id, token, reply in answers
        ]
        note_credentials(runtime, tx, gateway, [reply for _, _, reply in answers])
        settle(runtime, tx, findings)
    return list(payments.values())
