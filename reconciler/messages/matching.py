"""Matching delivery reports to the free messages that they speak of."""

from collections.abc import Sequence

from billing.gateways.wire import Report
from billing.messages.steps import after_report
from billing.messages.tables import Message
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.messages.settling import Word, lock_messages, settle_messages


def match_message_reports(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """Takes (account, report), settles those that match, and returns each one's message id.

    A report speaks only for messages of the account that it arrived on.
    """
    refs = {report.gateway_ref for _, report in reports if report.our_id is None}
    by_ref = {(row.gateway, row.gateway_ref): row.id for row in tx.having(Message, "gateway_ref", refs)}
    named = [
        report.our_id.lower() if report.our_id else by_ref.get((account, report.gateway_ref), "")
        for account, report in reports
    ]
    messages = lock_messages(tx, set(named))
    words: list[Word] = []
    matched: list[str | None] = []
    for (account, report), message_id in zip(reports, named, strict=True):
        message = messages.get(message_id)
        if message is None or message.gateway != account:
            matched.append(None)
            continue
        matched.append(message.id)
        after_report(message, report, runtime.clock.now())
        words.append((message, report.observation, report.cost))
    settle_messages(runtime, tx, words)
    return matched
