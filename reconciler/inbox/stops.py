"""A STOPP that is stored and not yet read: it goes ahead of a backlog, and holds its number's charges."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import sqlalchemy as sa

from billing.gateways.wire import RawCallback
from billing.keywords.words import may_be_stop
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.inbox.tables import Callback, CallbackKind

_HOLD = timedelta(seconds=1)
_LAST_DIGITS = 7  # the same with and without a country's code


def _unread(kind: CallbackKind) -> sa.ColumnElement[bool]:
    return (Callback.c.kind == kind) & Callback.c.due_at.is_not(None)


_UNREAD_STOPS = Callback.select.where(_unread(CallbackKind.STOP))


def kind_of(runtime: Runtime, account: str, addressed_as: CallbackKind, raw: RawCallback) -> CallbackKind:
    """The queue that a new callback joins. Whatever goes wrong in reading it, it is stored."""
    with suppress(Exception):
        gateway = runtime.gateways[account]
        message = gateway.read_inbound(raw)
        if addressed_as == CallbackKind.INBOUND or gateway.is_inbound(raw, False):
            own_words = runtime.merchant(gateway.account.merchant).stop_words
            stops = message.is_stop or may_be_stop(message.text, own_words)
            return CallbackKind.STOP if stops else CallbackKind.INBOUND
    return addressed_as


def wait_for_unread_stops(
    runtime: Runtime, tx: Transaction, payments: Sequence[Payment], now: datetime
) -> dict[str, datetime]:
    """Once the stop has been read, the record says whether it was meant for this charge."""
    own = [payment for payment in payments if payment.subscription_id or payment.is_stored]
    stopping = _senders(runtime, tx.rows(Callback, _UNREAD_STOPS)) if own else set()
    return {row.id: now + _HOLD for row in own if (row.merchant, row.msisdn) in stopping}


def sent_before(runtime: Runtime, tx: Transaction, stops: Sequence[Callback]) -> list[Callback]:
    """The unread messages from the same numbers, since what a stop means depends on what came before it."""
    senders = _senders(runtime, stops)
    if not senders:
        return []
    # Searching a backlog for the digits is much quicker than reading it.
    digits = re.compile("|".join(re.escape(msisdn[-_LAST_DIGITS:]) for _, msisdn in senders).encode())
    earlier = _unread(CallbackKind.INBOUND), Callback.c.id < max(stop.id for stop in stops)
    backlog = tx.execute(sa.select(Callback.c.id, Callback.c.query, Callback.c.body).where(*earlier))
    ids = [row_id for row_id, query, body in backlog if digits.search(query + body)]
    found = tx.all(Callback, Callback.c.id.in_(ids), *earlier, skip_locked=True)
    return [callback for callback in found if _senders(runtime, [callback]) & senders]


def raw_of(callback: Callback) -> RawCallback:
    return RawCallback(callback.method, callback.content_type, callback.query, callback.body)


def _senders(runtime: Runtime, callbacks: Iterable[Callback]) -> set[tuple[str, str]]:
    """Each as a merchant and a number. One that cannot be read is left to the inbox, which tells of it."""
    senders = set()
    for callback in callbacks:
        with suppress(Exception):
            gateway = runtime.gateways[callback.gateway]
            senders.add((gateway.account.merchant, gateway.read_inbound(raw_of(callback)).msisdn))
    return senders
