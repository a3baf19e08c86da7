"""Matching delivery reports to the free messages that they speak of."""

from collections.abc import Sequence

from billing.gateways.wire import Report
from billing.messages.settle import Word, settle_messages
from billing.messages.steps import after_report
from billing.messages.tables import Message
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.inbox.subjects import locked_subjects


def match_message_reports(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """Takes (account, report), settles those that match, and returns each one's message id."""
    messages = locked_subjects(tx, Message, reports)
    words: list[Word] = []
    for message, (_, report) in zip(messages, reports, strict=True):
        if message is not None:
            after_report(message, report, runtime.clock.now())
            words.append((message, report.observation, report.cost))
    settle_messages(runtime, tx, words)
    return [message.id if message else None for message in messages]
