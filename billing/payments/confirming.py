"""Charging with a one-time password, which is held in memory for the one call and nowhere else."""

from dataclasses import replace

from billing.errors import Conflict, GatewayUnavailable
from billing.facts import Method
from billing.payments.charging import Submission, submitting
from billing.payments.codes import Confirmation
from billing.payments.steps import expire_code, give_up_sending
from billing.payments.tables import Payment, Step
from billing.payments.transitions import apply_evidence, lock_payments
from billing.runtime import Runtime


def confirm_payment(runtime: Runtime, seen: Payment, confirmation: Confirmation) -> Payment:
    """Only the first confirmation charges. Any other returns the payment as it stands."""
    if seen.method != Method.OTP:
        raise Conflict(
            "not_an_otp_payment",
            f"a payment by {seen.method} takes no code; only the method otp is confirmed",
        )
    if seen.step == Step.AWAIT_CUSTOMER:
        runtime.require_not_observing(seen.gateway)
    with submitting(runtime, runtime.gateway_of(seen.merchant, seen.gateway)) as submission:
        payment = lock_payments(submission.tx, [seen.id])[seen.id]
        if payment.step in (Step.SEND, Step.SENDING_CODE):
            raise Conflict("code_not_sent", "the code has not gone out yet; wait for requires_action")
        if payment.step == Step.AWAIT_CUSTOMER:
            _announce(submission, payment, confirmation.code.get_secret_value())
    payment = submission.payment or payment
    if payment.step == Step.AWAIT_CUSTOMER:
        raise GatewayUnavailable(f"{payment.gateway} did not take the code")
    return payment


def _announce(submission: Submission, payment: Payment, code: str) -> None:
    runtime, tx, now = submission.runtime, submission.tx, submission.runtime.clock.now()
    if now >= payment.send_by:
        apply_evidence(runtime, tx, [(payment, expire_code(payment, now))])
    elif refusal := runtime.wiring.refusals(runtime, tx, [payment]).get(payment.id):
        apply_evidence(runtime, tx, [(payment, give_up_sending(payment, True, now, refusal))])
    else:
        submission.require_no_hold(payment)
        submission.announce(payment)
        tx.save([payment])
        for call in submission.calls:
            call.charges[0] = replace(call.charges[0], code=code)
