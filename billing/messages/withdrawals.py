"""Taking back the messages that a stop has overtaken."""

from collections.abc import Collection
from datetime import datetime

from billing.messages.automatic import Occasion
from billing.messages.tables import Message, MessageStatus
from billing.messages.view import view_message
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.webhooks.events import emit

_STILL_OWED = (Occasion.STOPPED, Occasion.REVERSAL)


def withdraw_messages(
    runtime: Runtime,
    tx: Transaction,
    merchant: str,
    msisdn: str,
    ended: Collection[str],
    going_on: Collection[str],
    everything_until: datetime | None,
) -> None:
    """The queued notices of the `ended` subscriptions, and with a stop of everything, what was scheduled."""

    def is_overtaken(message: Message) -> bool:
        if message.occasion in _STILL_OWED or message.subscription_id in going_on:
            return False
        is_unasked = message.send_at or message.occasion
        is_older = everything_until and message.created_at <= everything_until
        return message.subscription_id in ended or bool(is_unasked and is_older)

    its_own = Message.c.msisdn == msisdn, Message.c.merchant == merchant, Message.c.due_at.is_not(None)
    queued = tx.all(Message, *its_own, order_by=[Message.c.id], lock=True)
    withdrawn = [message for message in queued if is_overtaken(message)]
    for message in withdrawn:
        message.status, message.due_at = MessageStatus.CANCELED, None
        message.failure_detail = "The subscriber sent a stop before it went out."
    tx.save(withdrawn)
    emit(runtime, tx, [("message.canceled", view_message(row)) for row in withdrawn if not row.occasion])
