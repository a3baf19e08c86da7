"""The notices that the service sends by itself, queued in the transaction that causes them."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

from billing.errors import InvalidInput
from billing.facts import FailureCode
from billing.messages.steps import enqueue, notice_of
from billing.messages.tables import Message, MessageStatus
from billing.messages.wording import spell_price, wording_for
from billing.runtime import Runtime
from billing.store.transaction import Transaction

_ID_NAMESPACE = uuid.UUID("6f0c1d0e-5a0b-4c57-9d43-2b7e8a61c9f4")


class Occasion(StrEnum):
    WELCOME = "welcome"
    STOPPED = "stopped"
    ALREADY_SUBSCRIBED = "already_subscribed"
    PRICE_CHANGE = "price_change"
    REMINDER = "reminder"
    RECEIPT = "receipt"
    RENEWAL_FAILED = "renewal_failed"
    REVERSAL = "reversal"
    ON_HOLD = "on_hold"
    NUMBER_LIMIT = "number_limit"
    CLOSED = "closed"
    CHOOSE_AMOUNT = "choose_amount"
    UNCLEAR_STOP = "unclear_stop"
    REPLY = "reply"


@dataclass(frozen=True)
class AutomaticNotice:
    occasion: Occasion
    cause: str
    """The same occasion and cause never make a second message."""
    merchant: str
    gateway: str
    """The account where it happened."""
    msisdn: str
    description: str | None = None
    amount: int | None = None
    currency: str | None = None
    interval: str | None = None
    keyword: str | None = None
    """The word to put after STOPP."""
    text: str | None = None
    """Literal, in place of the occasion's template."""
    word: str = ""
    """The keyword to order with."""
    choices: Sequence[int] = ()
    in_reply_to: str | None = None
    reply_from: str | None = None
    subscription_id: str | None = None
    day: date | None = None
    """From when a new price applies."""
    free_until: date | None = None
    intro: tuple[int, int] | None = None
    """An amount, and for how many periods."""
    send_by: datetime | None = None
    going_on: str | None = None
    """What a stop did not end."""

    @property
    def message_id(self) -> str:
        return str(uuid.uuid5(_ID_NAMESPACE, f"{self.occasion} {self.cause}"))


def wants(runtime: Runtime, merchant: str, occasion: Occasion) -> bool:
    return occasion == Occasion.REPLY or getattr(runtime.merchant(merchant).notices, occasion) is not False


def can_notify(runtime: Runtime, merchant: str, account: str) -> bool:
    """While an account is observed, the other system speaks to its subscribers."""
    return not any(map(runtime.is_observing, (account, runtime.merchant(merchant).notice_gateway)))


def notice_text(runtime: Runtime, notice: AutomaticNotice) -> str:
    if notice.text or notice.occasion == Occasion.REPLY:
        return notice.text or ""
    wording = wording_for(notice.msisdn)
    own = getattr(runtime.merchant(notice.merchant).notices, notice.occasion)
    template = own if isinstance(own, str) else wording.templates[notice.occasion]
    values = {
        "description": notice.description or wording.unnamed_service,
        "price": "" if notice.amount is None else spell_price(notice.amount, notice.currency or ""),
        "interval": wording.intervals.get(notice.interval or "", ""),
        "stop": f"{wording.stop_word} {notice.keyword or ''}".rstrip(),
        "short_number": notice.reply_from
        or getattr(runtime.settings.gateways.get(notice.gateway), "short_number", ""),
    }
    values["keyword"] = notice.word
    values["choices"] = wording.spell_prices(notice.choices, notice.currency or "") if notice.choices else ""
    values["date"] = wording.spell_day(notice.day) if notice.day else ""
    if notice.occasion in (Occasion.WELCOME, Occasion.REMINDER):
        terms = wording.spell_terms(notice.free_until, notice.intro, notice.currency or "", values)
        # A merchant's own text must not leave out a trial's end, or the price that follows.
        text = template if "{terms}" in template else f"{template} {{terms}}"
        return (text if terms else text.replace(" {terms}", "")).format(**values, terms=terms)
    if notice.going_on is None:
        return template.format(**values)
    going_on = wording.going_on.format(**values | {"description": notice.going_on})
    return f"{template.format(**values)} {going_on}" if notice.description else going_on


def notify(runtime: Runtime, tx: Transaction, notices: Sequence[AutomaticNotice]) -> list[Message]:
    """Queues those that their merchants want.

    One that cannot be sent is stored as failed, since a notice must never change a payment.
    """
    messages = [
        _message_for(runtime, notice)
        for notice in notices
        if wants(runtime, notice.merchant, notice.occasion)
        and can_notify(runtime, notice.merchant, notice.gateway)
    ]
    # In key order, so that two transactions with the same notices cannot deadlock.
    tx.insert(Message, sorted(messages, key=lambda message: message.id), skip_existing=True)
    return messages


def _message_for(runtime: Runtime, notice: AutomaticNotice) -> Message:
    now, text = runtime.clock.now(), notice_text(runtime, notice)
    account = runtime.merchant(notice.merchant).notice_gateway or notice.gateway
    message = Message(
        id=notice.message_id,
        merchant=notice.merchant,
        gateway=account,
        occasion=notice.occasion,
        msisdn=notice.msisdn,
        text=text,
        segments=0,
        # A reference to an inbound message means nothing at another account.
        in_reply_to=notice.in_reply_to if account == notice.gateway else None,
        sender=notice.reply_from if account == notice.gateway else None,
        subscription_id=notice.subscription_id,
        created_at=now,
        send_by=now,
    )
    enqueue(message, now)
    message.send_by = notice.send_by or message.send_by
    try:
        if not text.strip():
            raise InvalidInput("text", "must not be blank")
        gateway = runtime.gateway_of(notice.merchant, account)
        message.segments = gateway.count_segments(notice_of(message))
        gateway.check_notice(notice_of(message))
    except InvalidInput as error:
        message.status, message.due_at = MessageStatus.FAILED, None
        message.failure_code, message.failure_detail = FailureCode.INVALID_REQUEST, str(error)
    return message
