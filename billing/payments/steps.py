"""How a payment moves from step to step. Pure: these change the record, and the caller saves it.

A charge is sent again only when no earlier call can have been acted on, or when a gateway that can
be asked has denied knowing the id.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from billing.facts import Billing, Delivery, FailureCode, Method, Observation, Source
from billing.gateways.wire import Outcome, Reply, Report
from billing.payments.tables import CHARGED, Evidence, Payment, PaymentStatus, Step
from billing.store.claims import LEASE, back_off

FINAL_WORD_WITHIN = timedelta(hours=72)
POLL_UNKNOWN_FOR = timedelta(days=14)
REPOST_AFTER = timedelta(seconds=60)
POLL_WAITS = [timedelta(seconds=seconds) for seconds in (2, 10, 60, 300, 1800, 7200, 21600)]
RESEND_WAITS = [timedelta(seconds=seconds) for seconds in (2, 10, 30, 60, 120)]

CODE_LIFETIME_MINUTES, _CONFIRMATION_MINUTES = 2, 5
# A customer may be waiting for the result, so it is polled often: (its age up to, the wait).
_CUSTOMER_WAITS = [(timedelta(minutes=5), timedelta(seconds=5)), (timedelta(hours=1), timedelta(minutes=1))]

_OPEN = (Billing.SILENT, Billing.PENDING)
_NO_FINAL_WORD = Observation(
    Source.SERVICE, Billing.UNKNOWN, code="deadline", detail="no final word in 72 hours"
)
_RESTORED = "restored"
_INTERRUPTED = Observation(
    Source.SERVICE, Billing.PENDING, code="interrupted", detail="the service stopped in the middle of a call"
)


AWAITING_CUSTOMER = Observation(Source.SERVICE, Billing.AWAITING_CUSTOMER, code="awaiting_customer")
_CODE_EXPIRED = Observation(
    Source.SERVICE, Billing.ABANDONED, failure_code=FailureCode.OTP_EXPIRED, code="expired"
)
_PAGE_EXPIRED = replace(_CODE_EXPIRED, failure_code=FailureCode.EXPIRED)


def never_sent(failure_code: FailureCode, detail: str) -> Observation:
    return Observation(
        Source.SERVICE, Billing.NOT_BILLED, Delivery.NOT_DELIVERED, failure_code, "not_sent", detail
    )


WITHDRAWN = never_sent(
    FailureCode.CANCELED, "its subscription was stopped, paused or paid before it was sent"
)


CANCELED = Observation(Source.SERVICE, Billing.ABANDONED, failure_code=FailureCode.CANCELED, code="canceled")
_CALL_IS_OUT = Observation(
    Source.SERVICE, Billing.PENDING, code="call_is_out", detail="it was canceled in the middle of a call"
)
CANCELED_UNSENT = never_sent(FailureCode.CANCELED, "the merchant canceled it before it was sent")


def move(payment: Payment, step: Step, due_at: datetime | None = None) -> None:
    if payment.method == Method.EXTERNAL and step not in (Step.WATCH, Step.DONE):
        raise ValueError(f"payment {payment.id} is external, and can never be sent")
    payment.step, payment.lease_token = step, None
    payment.send_at, payment.check_at = (due_at, None) if step is Step.SEND else (None, due_at)


def start_call(payment: Payment, token: str, now: datetime) -> None:
    sends_code = payment.method == Method.OTP and payment.step == Step.SEND
    move(payment, Step.SENDING_CODE if sends_code else Step.SENDING, now + LEASE)
    payment.lease_token, payment.called_at = token, now


def watch(payment: Payment, polls: bool, now: datetime, step: Step = Step.WATCH) -> None:
    """Sets the next look: a poll, or the deadline for a gateway that cannot be asked."""
    started = payment.called_at or payment.created_at
    deadline = started + FINAL_WORD_WITHIN
    if payment.tries and _may_be_confirmed(payment, now - started):
        next_poll = now + _wait_for_customer(now - started)
    else:
        next_poll = now + back_off(POLL_WAITS, payment.tries)
        payment.tries += 1
    if now < deadline:
        move(payment, step, min(next_poll, deadline) if polls else deadline)
    elif (
        polls and (payment.status not in CHARGED or lacks_payer(payment)) and now < started + POLL_UNKNOWN_FOR
    ):
        move(payment, step, next_poll)
    else:
        move(payment, Step.DONE)


def lacks_payer(payment: Payment) -> bool:
    """A one-click payment that a statement proves is still polled, to learn who paid."""
    is_billed = payment.status == PaymentStatus.BILLED
    return is_billed and payment.method == Method.ONE_CLICK and payment.msisdn is None


def _may_be_confirmed(payment: Payment, age: timedelta) -> bool:
    """A premium SMS is left out, since its report tells of the OK."""
    options = payment.options or {}
    asks = payment.method == Method.DIRECT and bool(options.get("sms_confirmation"))
    return asks and age < timedelta(minutes=options.get("confirmation_minutes", _CONFIRMATION_MINUTES))


def waits_for_customer(payment: Payment, now: datetime) -> bool:
    """Only a poll can tell that the customer has acted."""
    if payment.method == Method.ONE_CLICK:
        return payment.step == Step.AWAIT_CUSTOMER
    age = now - (payment.called_at or payment.created_at)
    return payment.step == Step.WATCH and payment.status not in CHARGED and _may_be_confirmed(payment, age)


def _wait_for_customer(age: timedelta) -> timedelta:
    return next((wait for up_to, wait in _CUSTOMER_WAITS if age < up_to), min(age / 4, POLL_WAITS[-1]))


def give_up_sending(payment: Payment, polls: bool, now: datetime, why: Observation) -> list[Observation]:
    """A payment that is in doubt is watched; any other has surely failed."""
    if payment.doubted:
        watch(payment, polls, now)
        return []
    move(payment, Step.DONE)
    return [why]


def cancel(payment: Payment, polls: bool, now: datetime) -> list[Observation]:
    """What has not left never does. A call that has, and a page that can be paid, are still watched."""
    is_unsent = payment.step in (Step.SEND, Step.SENDING_CODE, Step.AWAIT_CUSTOMER)
    if is_unsent and payment.method != Method.ONE_CLICK:
        return [CANCELED, *give_up_sending(payment, polls, now, CANCELED_UNSENT)]
    return [CANCELED, _CALL_IS_OUT] if payment.step == Step.SENDING else [CANCELED]


def after_reply(
    payment: Payment, reply: Reply | None, token: str, polls: bool, now: datetime
) -> list[Observation]:
    """`reply` is None when the announced call was not made after all."""
    holds_lease = payment.lease_token == token
    if holds_lease and payment.canceled_at and (reply is None or reply.outcome is Outcome.NOT_TAKEN):
        return give_up_sending(payment, polls, now, CANCELED_UNSENT)
    if reply is None:
        if holds_lease:
            _send_again(payment, now)
        return []
    payment.gateway_ref = payment.gateway_ref or reply.gateway_ref
    observation = reply.observation()
    if reply.outcome is Outcome.REFUSED and payment.doubted:
        observation = replace(
            observation, billing=Billing.SILENT, delivery=Delivery.PENDING, failure_code=None
        )
    if not holds_lease:
        # What the gateway said still counts, and a call that it may have taken forbids another.
        if reply.outcome in (Outcome.ACCEPTED, Outcome.IN_DOUBT) and payment.step in (Step.SEND, Step.ASK):
            watch(payment, polls, now)
    elif reply.outcome is Outcome.NOT_TAKEN:
        _send_again(payment, now + back_off(RESEND_WAITS, payment.tries))
        payment.tries += 1
    else:
        in_doubt = reply.outcome is Outcome.IN_DOUBT
        payment.doubted |= in_doubt
        # A premium SMS is reported on, and seldom within the first wait.
        payment.called_at, payment.tries = now, int(payment.method == Method.PREMIUM_SMS and not in_doubt)
        watch(payment, polls, now, Step.ASK if in_doubt else Step.WATCH)
    return [observation]


def keep_reference(payment: Payment, report: Report) -> None:
    """For matching a statement. Of the operator's ids, that of the attempt which was billed counts."""
    payment.gateway_ref = payment.gateway_ref or report.gateway_ref
    is_first_billed = report.observation.billing == Billing.BILLED and payment.status not in CHARGED
    # An external payment is known, and polled, by the id that it came with.
    if (
        report.operator_ref
        and payment.method != Method.EXTERNAL
        and (is_first_billed or not payment.gateway_ref)
    ):
        payment.gateway_ref = report.operator_ref


def _send_again(payment: Payment, due_at: datetime) -> None:
    if payment.method == Method.OTP and payment.step == Step.SENDING:
        # The code is not kept, so only the merchant can repeat this call.
        move(payment, Step.AWAIT_CUSTOMER, payment.send_by)
    else:
        move(payment, Step.SEND, min(due_at, payment.send_by))


def after_code_sent(payment: Payment, reply: Reply | None, token: str, now: datetime) -> list[Observation]:
    """Sending a code moves no money, so a call in doubt just waits to see whether the customer got it."""
    if payment.lease_token != token:
        return []
    if reply is None or reply.outcome in (Outcome.NOT_TAKEN, Outcome.REFUSED):
        return after_reply(payment, reply, token, False, now)
    payment.called_at = now
    _await_code(payment)
    move(payment, Step.AWAIT_CUSTOMER, payment.send_by)
    return [Observation(Source.SUBMIT, Billing.AWAITING_CUSTOMER, code=reply.code, detail=reply.detail)]


def _await_code(payment: Payment) -> None:
    lifetime = timedelta(minutes=(payment.options or {}).get("code_lifetime_minutes", CODE_LIFETIME_MINUTES))
    payment.step, payment.send_by = Step.AWAIT_CUSTOMER, (payment.called_at or payment.created_at) + lifetime


def expire_code(payment: Payment, now: datetime) -> list[Observation]:
    is_expired = now >= payment.send_by
    move(payment, *(Step.DONE, None) if is_expired else (Step.AWAIT_CUSTOMER, payment.send_by))
    return [_CODE_EXPIRED] if is_expired else []


def await_page(payment: Payment, now: datetime) -> None:
    wait = _wait_for_customer(now - payment.created_at)
    move(
        payment,
        Step.AWAIT_CUSTOMER,
        min(now + wait, payment.send_by) if now < payment.send_by else now + wait,
    )


def _after_page_check(payment: Payment, denied_at: datetime | None, now: datetime) -> list[Observation]:
    """Only the gateway's own "no such id" expires a page. The link still works, so polling goes on."""
    deadline = payment.created_at + FINAL_WORD_WITHIN
    if (denied_at and denied_at >= deadline) or now >= payment.created_at + POLL_UNKNOWN_FOR:
        move(payment, Step.DONE)
    else:
        await_page(payment, now)
    if denied_at and denied_at >= payment.send_by:
        return [_PAGE_EXPIRED]
    return [_NO_FINAL_WORD] if now >= deadline and payment.status != PaymentStatus.FAILED else []


def take_over(payment: Payment) -> list[Observation]:
    """For a payment whose lease ran out in mid-call."""
    if payment.step == Step.SENDING_CODE:
        _await_code(payment)
        return [AWAITING_CUSTOMER]
    payment.step, payment.doubted, payment.tries = Step.ASK, True, 0
    return [_INTERRUPTED]


def assume_sent(payment: Payment, now: datetime) -> list[Observation]:
    """For a queued payment in a restored database."""
    payment.doubted, payment.called_at, payment.tries = True, now, 0
    move(payment, Step.ASK, now)
    return [replace(_INTERRUPTED, code=_RESTORED, detail="it may have been sent after the backup was made")]


def was_assumed_sent(evidence: Sequence[Evidence]) -> bool:
    return any(item.code == _RESTORED and item.source == _INTERRUPTED.source for item in evidence)


def is_sent_again_if_denied(payment: Payment, asked_at: datetime) -> bool:
    is_in_time = (payment.called_at or payment.created_at) + REPOST_AFTER <= asked_at < payment.send_by
    return payment.step == Step.ASK and payment.method != Method.OTP and is_in_time


def after_check(
    payment: Payment, report: Report | None, denied_at: datetime | None, polls: bool, now: datetime
) -> list[Observation]:
    """For the lease holder. `denied_at` is when a poll began that the gateway answered with "no such id"."""
    if payment.step == Step.AWAIT_CUSTOMER:
        if payment.method == Method.OTP:
            return expire_code(payment, now)
        if report is None:
            return _after_page_check(payment, denied_at, now)
        payment.called_at = now
    started = payment.called_at or payment.created_at
    if denied_at and is_sent_again_if_denied(payment, denied_at) and now < payment.send_by:
        payment.tries = 0
        move(payment, Step.SEND, now)
        return []
    watch(payment, polls, now, Step.WATCH if report else payment.step)
    still_open = payment.status not in CHARGED and (report is None or report.observation.billing in _OPEN)
    return [_NO_FINAL_WORD] if still_open and now >= started + FINAL_WORD_WITHIN else []
