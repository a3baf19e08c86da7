"""What a stop names, which orders it overtakes, and what its sender is told."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

import sqlalchemy as sa

from billing.facts import FailureCode, Observation
from billing.keywords.tables import Inbound, Keyword
from billing.keywords.words import SmsCommand, parse_command, words_of
from billing.messages.automatic import AutomaticNotice, Occasion
from billing.messages.tables import Message
from billing.payments.steps import never_sent
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import covers, is_stopped
from billing.subscriptions.rules.subscriber import NamedService, Service, Subscriber, same_service
from billing.subscriptions.stops import log_stop
from billing.subscriptions.tables import ConsentEvent, ConsentEventKind, Subscription

_STILL_HAS = timedelta(days=31)
"""A second STOPP AVIS, sent to be sure, must not end everything else."""
_OVERTAKEN = never_sent(FailureCode.CANCELED, "the subscriber sent a stop before it was sent")


def command_of(
    subscriber: Subscriber,
    keywords: Sequence[Keyword],
    text: str,
    marked_as_stop: bool,
    sent_texts: Iterable[str] = (),
) -> SmsCommand:
    names = {keyword.word for keyword in keywords}
    names |= {"".join(words_of(name or "")) for row in subscriber.subscriptions for name in _names_of(row)}
    # One that the number subscribes by is no gift to it, whatever the keyword has become since.
    gifts = {one.word for one in keywords if not one.interval} - {row.keyword for row in subscriber.live}
    careful = {one.word for one in keywords if one.amounts} & gifts
    more = subscriber.settings.stop_words
    return parse_command(text, names - {""}, marked_as_stop, more, gifts, sent_texts, careful)


def texts_sent_to(tx: Transaction, merchant: str, msisdn: str) -> Iterator[str]:
    """The latest of each kind: free messages, premium ones, and answers in a response."""
    for model, name in ((Message, "text"), (Payment, "text"), (Inbound, "answer_text")):
        theirs = model.c.msisdn == msisdn, model.c.merchant == merchant, model.c[name].is_not(None)
        texts = sa.select(model.c[name]).where(*theirs).order_by(model.c.created_at.desc()).limit(100)
        yield from tx.execute(texts).scalars().all()


def service_of(keyword: Keyword) -> NamedService:
    return NamedService(keyword.plan, keyword.word, keyword.description)


def _names_of(row: Subscription) -> tuple[str | None, ...]:
    return row.keyword, row.plan, row.config, row.description


def log_stop_message(
    subscriber: Subscriber, keywords: Sequence[Keyword], inbound: Inbound, command: SmsCommand
) -> list[ConsentEvent]:
    """A stop that names nothing that the number has is a stop of everything."""
    has = [
        row
        for row in subscriber.subscriptions
        if row.created_at <= inbound.created_at
        and (row.canceled_at is None or row.canceled_at > inbound.sent_at - _STILL_HAS)
    ]
    named: list[Service] = [row for row in has if any(map(command.names, _names_of(row)))]
    for service in (service_of(one) for one in keywords if one.interval and command.names(one.word)):
        if fitting := [row for row in has if same_service(service, row)]:
            named += [service, *fitting]
    return log_stop(subscriber, named, inbound.sent_at, inbound.created_at, inbound.id)


def overtaken_orders(runtime: Runtime, tx: Transaction, unsent: Sequence[Payment]) -> dict[str, Observation]:
    """The one-off charges that were ordered before a stop of everything. Typing a code is a new order."""
    orders = [
        row for row in unsent if row.msisdn and not row.subscription_id and row.step != Step.AWAIT_CUSTOMER
    ]
    subscribers, overtaken = Repository(runtime, tx).read_logs(orders), {}
    for payment in orders:
        subscriber = subscribers[payment.id]
        stops = [e for e in subscriber.events if e.kind == ConsentEventKind.STOP and e.description is None]
        if stops:
            inbound = tx.first(
                Inbound, Inbound.c.msisdn == payment.msisdn, Inbound.c.payment_id == payment.id
            )
            when = {
                "at": inbound.sent_at if inbound else payment.created_at,
                "recorded_at": payment.created_at,
            }
            order = subscriber.draft(ConsentEventKind.CONSENT, None, **when)
            order.id = (
                0 if payment.tries else order.id
            )  # in the very same instant, one that has waited came first
            if is_stopped(stops, order):
                overtaken[payment.id] = _OVERTAKEN
    return overtaken


def confirmation(
    subscriber: Subscriber, inbound: Inbound, stops: Sequence[ConsentEvent], ended: Sequence[Subscription]
) -> AutomaticNotice:
    """Names whatever goes on that the sender could take to be stopped."""
    named = [row.description for row in ended] or [stop.description for stop in stops if stop.description]
    going_on = [
        row.description
        for row in subscriber.live
        if row.cancel_on is None and (row.description in named or any(covers(stop, row) for stop in stops))
    ]
    stopped = [description for description in named if description not in going_on]
    # Where one that goes on has the same description, only the keyword tells them apart.
    keywords = [row.keyword for row in ended if row.keyword]
    return AutomaticNotice(
        Occasion.STOPPED,
        inbound.id,
        inbound.merchant,
        inbound.gateway,
        inbound.msisdn,
        description=", ".join(dict.fromkeys(stopped or keywords)) or None,
        going_on=", ".join(dict.fromkeys(going_on)) or None,
    )
