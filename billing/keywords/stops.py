"""What a stop names, and what its sender is told."""

from collections.abc import Sequence
from datetime import timedelta

from billing.keywords.tables import Inbound, Keyword
from billing.keywords.words import SmsCommand, parse_command, words_of
from billing.messages.automatic import AutomaticNotice, Occasion
from billing.subscriptions.rules.consent import covers
from billing.subscriptions.rules.subscriber import NamedService, Service, Subscriber, same_service
from billing.subscriptions.stops import log_stop
from billing.subscriptions.tables import ConsentEvent, Subscription

_STILL_HAS = timedelta(days=31)
"""A second STOPP AVIS, sent to be sure, must not end everything else."""


def command_of(
    subscriber: Subscriber, keywords: Sequence[Keyword], text: str, marked_as_stop: bool
) -> SmsCommand:
    names = {keyword.word for keyword in keywords}
    names |= {"".join(words_of(name or "")) for row in subscriber.subscriptions for name in _names_of(row)}
    more = subscriber.settings.stop_words
    return parse_command(text, names - {""}, marked_as_stop, more)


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
