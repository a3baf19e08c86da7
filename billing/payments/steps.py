"""How a payment moves from step to step. Pure: these change the record, and the caller saves it.

A charge is sent again only when no earlier call can have been acted on, or when a gateway that can
be asked has denied knowing the id.
"""

from dataclasses import replace
from datetime import datetime, timedelta

from billing.facts import Billing, Delivery, FailureCode, Observation, Source
from billing.gateways.wire import Outcome, Reply, Report
from billing.payments.tables import CHARGED, Payment, Step
from billing.store.claims import LEASE, back_off

FINAL_WORD_WITHIN = timedelta(hours=72)
POLL_UNKNOWN_FOR = timedelta(days=14)
REPOST_AFTER = timedelta(seconds=60)
POLL_WAITS = [timedelta(seconds=seconds) for seconds in (2, 10, 60, 300, 1800, 7200, 21600)]
RESEND_WAITS = [timedelta(seconds=seconds) for seconds in (2, 10, 30, 60, 120)]

_OPEN = (Billing.SILENT, Billing.PENDING)
_NO_FINAL_WORD = Observation(
    Source.SERVICE, Billing.UNKNOWN, code="deadline", detail="no final word in 72 hours"
)
_INTERRUPTED = Observation(
    Source.SERVICE, Billing.PENDING, code="interrupted", detail="the service stopped in the middle of a call"
)


def never_sent(failure_code: FailureCode, detail: str) -> Observation:
    return Observation(
        Source.SERVICE, Billing.NOT_BILLED, Delivery.NOT_DELIVERED, failure_code, "not_sent", detail
    )


def move(payment: Payment, step: Step, due_at: datetime | None = None) -> None:
    payment.step, payment.lease_token = step, None
    payment.send_at, payment.check_at = (due_at, None) if step is Step.SEND else (None, due_at)


def announce_call(payment: Payment, token: str, now: datetime) -> None:
    move(payment, Step.SENDING, now + LEASE)
    payment.lease_token, payment.called_at = token, now


def watch(payment: Payment, polls: bool, now: datetime, step: Step = Step.WATCH) -> None:
    """Sets the next look: a poll, or the deadline for a gateway that cannot be asked."""
    started = payment.called_at or payment.created_at
    deadline = started + FINAL_WORD_WITHIN
    next_poll = now + back_off(POLL_WAITS, payment.tries)
    payment.tries += 1
    if now < deadline:
        move(payment, step, min(next_poll, deadline) if polls else deadline)
    elif polls and payment.status not in CHARGED and now < started + POLL_UNKNOWN_FOR:
        move(payment, step, next_poll)
    else:
        move(payment, Step.DONE)


def give_up_sending(payment: Payment, polls: bool, now: datetime, why: Observation) -> list[Observation]:
    """A payment that is in doubt is watched; any other has surely failed."""
    if payment.doubted:
        watch(payment, polls, now)
        return []
    move(payment, Step.DONE)
    return [why]


def after_reply(
    payment: Payment, reply: Reply | None, token: str, polls: bool, now: datetime
) -> list[Observation]:
    """`reply` is None when the announced call was not made after all."""
    holds_lease = payment.lease_token == token
    if reply is None:
        if holds_lease:
            move(payment, Step.SEND, now)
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
        move(payment, Step.SEND, min(now + back_off(RESEND_WAITS, payment.tries), payment.send_by))
        payment.tries += 1
    else:
        in_doubt = reply.outcome is Outcome.IN_DOUBT
        payment.doubted |= in_doubt
        payment.called_at, payment.tries = now, 0
        watch(payment, polls, now, Step.ASK if in_doubt else Step.WATCH)
    return [observation]


def take_over(payment: Payment) -> list[Observation]:
    """For a payment whose lease ran out in mid-call."""
    payment.step, payment.doubted, payment.tries = Step.ASK, True, 0
    return [_INTERRUPTED]


def after_check(
    payment: Payment, report: Report | None, denied_at: datetime | None, polls: bool, now: datetime
) -> list[Observation]:
    """For the lease holder. `denied_at` is when a poll began that the gateway answered with "no such id"."""
    started = payment.called_at or payment.created_at
    if (
        payment.step == Step.ASK
        and denied_at
        and denied_at - started >= REPOST_AFTER
        and now < payment.send_by
    ):
        payment.tries = 0
        move(payment, Step.SEND, now)
        return []
    watch(payment, polls, now, Step.WATCH if report else payment.step)
    still_open = payment.status not in CHARGED and (report is None or report.observation.billing in _OPEN)
    return [_NO_FINAL_WORD] if still_open and now >= started + FINAL_WORD_WITHIN else []
