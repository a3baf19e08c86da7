"""Matching delivery reports to what they speak of."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from billing.facts import Billing, Observation
from billing.gateways.wire import Report
from billing.keywords.tables import Inbound
from billing.messages.steps import after_report
from billing.messages.tables import Message
from billing.messages.transitions import MessageFinding, apply_message_evidence
from billing.payments.external import external_by_ref
from billing.payments.steps import keep_reference
from billing.payments.tables import Payment, Step
from billing.payments.transitions import Finding, apply_evidence
from billing.runtime import Runtime
from billing.store.transaction import Transaction

Subject = TypeVar("Subject", Payment, Message)


def match_reports(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """Takes (account, report), and returns the id of what each turned out to be about."""
    matched: list[str | None] = [None] * len(reports)
    for match in (_match_payments_and_messages, _match_free_answers, _match_external):
        left = [index for index, object_id in enumerate(matched) if object_id is None]
        if not left:
            break
        for index, object_id in zip(
            left, match(runtime, tx, [reports[index] for index in left]), strict=True
        ):
            matched[index] = object_id
    return matched


def _match_free_answers(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """A free reply in an HTTP response goes by its inbound message's id. Nothing depends on its delivery."""
    answered = tx.where_in(Inbound, "id", [report.our_id for _, report in reports])
    known = {(inbound.gateway, inbound.id) for inbound in answered}
    return [report.our_id if (account, report.our_id) in known else None for account, report in reports]


def _match_payments_and_messages(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """Together, since the subscriptions of both must be locked at once, and between the two."""
    payments = _subjects(tx, Payment, reports)
    others = [report for report, payment in zip(reports, payments, strict=True) if payment is None]
    if tx.is_postgresql and (seen := list(filter(None, _subjects(tx, Message, others, lock=False)))):
        runtime.wiring.lock_owners(tx, list(filter(None, payments)), seen)
    messages = _subjects(tx, Message, others)
    _apply_to_messages(runtime, tx, others, messages)
    _apply_to_payments(runtime, tx, reports, payments)  # last, since it ends with the day's totals
    remaining = iter(messages)
    return [row.id if (row := payment or next(remaining)) else None for payment in payments]


def _apply_to_payments(
    runtime: Runtime,
    tx: Transaction,
    reports: Sequence[tuple[str, Report]],
    payments: Sequence[Payment | None],
) -> None:
    findings: list[Finding] = []
    for (_, report), payment in zip(reports, payments, strict=True):
        if payment is not None:
            findings.append((payment, [_with_message_id(report)]))
            keep_reference(payment, report)
            if report.ask_for_more and payment.step == Step.WATCH:
                payment.check_at = runtime.clock.now()
    apply_evidence(runtime, tx, findings)


def _with_message_id(report: Report) -> Observation:
    """Only a long message's first part carries the price."""
    said = report.observation
    is_charge = said.billing == Billing.BILLED and report.gateway_ref and not said.part
    return replace(said, gateway_ref=report.gateway_ref) if is_charge else said


def _match_external(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """What another system gave as its own id may be what we know as the gateway's."""
    known = external_by_ref(tx, [ref for _, report in reports for ref in (report.our_id, report.gateway_ref)])
    found = [
        known.get((account, report.our_id)) or known.get((account, report.gateway_ref))
        for account, report in reports
    ]
    renamed = [
        (account, replace(report, our_id=row.id))
        for (account, report), row in zip(reports, found, strict=True)
        if row
    ]
    _apply_to_payments(runtime, tx, renamed, _subjects(tx, Payment, renamed))
    return [row.id if row else None for row in found]


def _apply_to_messages(
    runtime: Runtime,
    tx: Transaction,
    reports: Sequence[tuple[str, Report]],
    messages: Sequence[Message | None],
) -> None:
    words: list[MessageFinding] = []
    for message, (_, report) in zip(messages, reports, strict=True):
        if message is not None:
            after_report(message, report, runtime.clock.now())
            words.append((message, report.observation, report.cost))
    apply_message_evidence(runtime, tx, words)


def _subjects(
    tx: Transaction, model: type[Subject], reports: Sequence[tuple[str, Report]], lock: bool = True
) -> list[Subject | None]:
    """Takes (account, report), and returns each one's row. Reports on the same row share one record.

    A report speaks only for rows of the account that it arrived on.
    """
    refs = {report.gateway_ref for _, report in reports if report.our_id is None}
    by_ref = {(row.gateway, row.gateway_ref): row.id for row in tx.where_in(model, "gateway_ref", refs)}
    named = [
        (account, report.our_id.lower() if report.our_id else by_ref.get((account, report.gateway_ref), ""))
        for account, report in reports
    ]
    rows = tx.where_in(model, "id", {row_id for _, row_id in named}, lock)
    by_name = {(row.gateway, row.id): row for row in rows}
    return [by_name.get(name) for name in named]
