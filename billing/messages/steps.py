"""How a message moves from queue to gateway. Pure: these change the record, and the caller saves it.

A message leaves the queue before its call is made, and returns only if the gateway surely did not take
it. So neither a lost reply nor a crash sends it twice.
"""

from datetime import datetime, timedelta

from billing.gateways.wire import Notice, Outcome, Reply, Report
from billing.messages.tables import Message, MessageStatus
from billing.payments.steps import FINAL_WORD_WITHIN
from billing.store.claims import back_off
from billing.store.rate_limit import Urgency

SEND_WITHIN = timedelta(hours=24)
RESEND_WAITS = [timedelta(seconds=seconds) for seconds in (2, 10, 30, 60, 120, 300)]
_URGENCIES = {
    None: Urgency.ORDER,
    "welcome": Urgency.ORDER,
    "stopped": Urgency.ANSWER,
    "already_subscribed": Urgency.ANSWER,
    "reply": Urgency.ANSWER,
}
"""By occasion. The others come in thousands, from a billing run or a change of price."""


def notice_of(message: Message) -> Notice:
    return Notice(
        message.id,
        message.msisdn or "",
        message.text or "",
        message.sender,
        message.validity_minutes,
        message.options or {},
        message.in_reply_to,
    )


def is_for_later(message: Message, now: datetime) -> bool:
    return message.send_at is not None and message.send_at > now


def urgency_of(message: Message) -> Urgency:
    return _URGENCIES.get(message.occasion, Urgency.RUN)


def enqueue(message: Message, now: datetime) -> None:
    """A message is of no use after its validity, so it does not wait longer than that either."""
    validity = timedelta(minutes=message.validity_minutes) if message.validity_minutes else SEND_WITHIN
    message.due_at = max(message.send_at or now, now)
    message.send_by = message.due_at + min(validity, SEND_WITHIN)
    if not is_for_later(message, now):  # it counts as due before all that is less urgent
        message.due_at -= (urgency_of(message) - Urgency.RUN) * SEND_WITHIN


def start_call(message: Message, now: datetime) -> None:
    message.due_at, message.sent_at, message.deadline_at = None, now, now + FINAL_WORD_WITHIN


def after_reply(message: Message, reply: Reply, now: datetime) -> None:
    message.gateway_ref = message.gateway_ref or reply.gateway_ref
    if reply.outcome is Outcome.ACCEPTED:
        message.accepted_at = message.accepted_at or now
    if reply.outcome not in (Outcome.NOT_TAKEN, Outcome.REFUSED) or message.status != MessageStatus.PENDING:
        return
    message.sent_at = message.deadline_at = None
    if reply.outcome is Outcome.NOT_TAKEN:
        message.due_at = min(now + back_off(RESEND_WAITS, message.tries), message.send_by)
        message.tries += 1


def after_report(message: Message, report: Report, now: datetime) -> None:
    message.gateway_ref = message.gateway_ref or report.gateway_ref
    message.accepted_at = message.accepted_at or now
    # The gateway has it after all, as when a restored backup has put it back in the queue.
    if message.due_at is not None:
        start_call(message, now)
