"""All that has passed between one number and the merchants, in the words for a call from its owner."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from billing.cases.desk import RECONCILER
from billing.cases.tables import Decision
from billing.facts import Method
from billing.keywords.tables import Inbound
from billing.messages.tables import Message, MessageStatus
from billing.payments.tables import Payment, PaymentStatus, Sale
from billing.reversals.decisions import can_be_reversed
from billing.reversals.tables import Reversal, ReversalStatus
from billing.subscriptions.tables import AGREED, ConsentEventKind, Subscription
from reports.history import EntryView
from service.console.language import _, language, money, told
from service.console.wording import decided, description_of, reversal_note, words

_CHARGES = {
    PaymentStatus.BILLED: "Charged",
    PaymentStatus.REVERSED: "Charged",
    PaymentStatus.FAILED: "A charge failed, and nothing was taken",
    PaymentStatus.UNKNOWN: "A charge may have been made; the gateway has not said",
    PaymentStatus.PENDING: "A charge is under way",
    PaymentStatus.REQUIRES_ACTION: "A charge waits for the subscriber to confirm",
}
_REFUNDS = {
    ReversalStatus.PROPOSED: "A refund is proposed, and waits for finance",
    ReversalStatus.APPROVED: "A refund is approved, and on its way",
    ReversalStatus.SUBMITTED: "A refund is approved, and on its way",
    ReversalStatus.MANUAL: "A refund is approved, and will be paid by hand",
    ReversalStatus.COMPLETED: "Refunded",
    ReversalStatus.DISMISSED: "A refund was considered, and not made",
}
_MESSAGES = {
    MessageStatus.DELIVERED: "Got a free message",
    MessageStatus.PENDING: "A free message is waiting or on its way",
    MessageStatus.UNKNOWN: "A free message was sent, and may not have arrived",
    MessageStatus.FAILED: "A free message did not arrive",
    MessageStatus.CANCELED: "A free message was withdrawn before it was sent",
}
_ENTRIES = {
    ConsentEventKind.CONSENT: "Signed up for a subscription",
    ConsentEventKind.STOP: "Said stop",
    ConsentEventKind.POSSIBLE_STOP: "May have said stop",
    ConsentEventKind.POSSIBLE_STOP_SETTLED: "A possible stop was settled",
    ConsentEventKind.CANCELLATION: "A subscription was canceled",
    ConsentEventKind.CANCELLATION_WITHDRAWN: "A subscription goes on after all",
    ConsentEventKind.CHANGE: "A subscription was changed",
    ConsentEventKind.INTRODUCTION: "Got a welcome offer",
    ConsentEventKind.PRICE: "A new price was set",
    ConsentEventKind.PRICE_WITHDRAWN: "A new price was withdrawn",
    ConsentEventKind.PRICE_NOTICE: "Notice of a higher price",
    ConsentEventKind.PAUSE: "A subscription was paused",
    ConsentEventKind.RESUME: "A subscription was resumed",
    ConsentEventKind.REFUSAL: "A charge was held back",
}


@dataclass(frozen=True)
class TimelineEntry:
    at: datetime | None
    merchant: str
    what: str
    service: str | None = None
    why: str | None = None
    text: str | None = None
    """Of the SMS."""
    payment: Payment | None = None
    can_be_reversed: bool = False
    price: str | None = None
    days: str | None = None
    by: str | None = None
    """Who decided it. The `text` is then their reason."""


def timeline(
    record: Sequence[EntryView],
    inbound: Sequence[Inbound],
    payments: Sequence[Payment],
    reversals: Sequence[Reversal],
    messages: Sequence[Message],
    subscriptions: Sequence[Subscription],
    decisions: Sequence[Decision],
) -> list[TimelineEntry]:
    """Oldest first. Of what shares a moment, causes come before their effects."""
    kept = [entry for entry in record if entry.kind in _ENTRIES or entry.payment_id is None]
    quoted = {entry.source_id for entry in kept}
    about: dict[str | None, Sale] = {row.id: row for row in (*subscriptions, *payments)}
    about |= {reversal.id: about[reversal.payment_id] for reversal in reversals}
    happenings = [
        *(
            TimelineEntry(m.sent_at, m.merchant, _("Sent a message"), text=m.text)
            for m in inbound
            if m.id not in quoted
        ),
        *(_of_entry(entry, about.get(entry.subscription_id)) for entry in kept),
        *(
            _of_decision(one, about[one.object_id])
            for one in decisions
            if one.note and one.actor != RECONCILER
        ),
        *_of_money(record, payments, {reversal.payment_id: reversal for reversal in reversals}),
        *map(_of_message, messages),
    ]
    return sorted(happenings, key=lambda happening: happening.at.timestamp() if happening.at else 0)


def _of_entry(entry: EntryView, subscription: Sale | None) -> TimelineEntry:
    is_plain_pause = entry.kind == ConsentEventKind.PAUSE and not entry.first_day
    why = None if is_plain_pause or entry.kind == ConsentEventKind.RESUME else told(entry.reason)
    what = _(_ENTRIES[entry.kind]) if entry.kind in _ENTRIES else words(entry.kind)
    if entry.kind == ConsentEventKind.CONSENT and entry.how == AGREED:
        what = _("Agreed to a change")
    price = money(entry.amount, subscription.currency if subscription else "")
    if price and entry.interval:
        price = f"{price}, {language().term(entry.interval)}"
    days = _days(entry.first_day, entry.until)
    if entry.kind in (ConsentEventKind.PRICE, ConsentEventKind.PRICE_NOTICE) and entry.first_day:
        days = _("From {day} at the earliest.", day=language().day(entry.first_day))
    elif entry.kind == ConsentEventKind.CHANGE and entry.first_day:
        days = _("Not charged before {day}.", day=language().day(entry.first_day))
    return TimelineEntry(
        entry.at, entry.merchant, what, entry.description, why, entry.text, price=price, days=days
    )


def _of_decision(decision: Decision, sale: Sale) -> TimelineEntry:
    what, service = (
        decided(decision.action),
        description_of(sale) if isinstance(sale, Payment) else sale.description,
    )
    return TimelineEntry(
        decision.created_at, sale.merchant, what, service, text=decision.note, by=decision.actor
    )


def _days(first_day: date | None, until: date | None) -> str | None:
    if not (first_day and until):
        return None
    first, last = language().day(first_day), language().day(until - timedelta(days=1))
    return _("For the days from {first} to {last}.", first=first, last=last)


def _of_money(
    record: Sequence[EntryView], payments: Sequence[Payment], reversals: dict[str, Reversal]
) -> Iterator[TimelineEntry]:
    permitted = {entry.payment_id: entry.reason for entry in record if entry.kind == ConsentEventKind.PAID}
    due_back = {entry.payment_id for entry in record if entry.kind == ConsentEventKind.PAID and entry.refusal}
    paid_days = {e.payment_id: _days(e.first_day, e.until) for e in record if e.kind == ConsentEventKind.PAID}
    for payment in payments:
        reversal = reversals.get(payment.id)
        of_what = _("Part of a subscription.") if payment.subscription_id else _("A single purchase.")
        if payment.method == Method.EXTERNAL:
            of_what = _("Another system made this charge.")
        why = words(payment.failure_code) or told(permitted.get(payment.id)) or of_what
        if payment.method == Method.EXTERNAL and payment.id in due_back:
            why = f"{of_what} {why}"
        is_proposed = reversal is not None and reversal.status == ReversalStatus.PROPOSED
        is_offered = can_be_reversed(payment, reversal) and not is_proposed
        at, merchant, service = payment.created_at, payment.merchant, description_of(payment)
        what = _(_CHARGES[payment.status])
        days = paid_days.get(payment.id) or _days(payment.period, payment.period_end)
        text = None if payment.status == PaymentStatus.FAILED else payment.text
        yield TimelineEntry(at, merchant, what, service, why, text, payment, is_offered, days=days)
        if reversal:
            why = reversal_note(reversal) or words(reversal.reason)
            yield TimelineEntry(
                reversal.updated_at, merchant, _(_REFUNDS[reversal.status]), service, why, None, payment
            )


def _of_message(message: Message) -> TimelineEntry:
    at = message.sent_at or message.send_at or message.created_at
    why = words(message.failure_code)
    return TimelineEntry(at, message.merchant, _(_MESSAGES[message.status]), why=why, text=message.text)
