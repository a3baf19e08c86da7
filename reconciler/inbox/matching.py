"""Matching delivery reports to what they speak of."""

from collections.abc import Sequence

from billing.gateways.wire import Report
from billing.keywords.tables import Inbound
from billing.payments.settle import Finding, settle
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.inbox.message_reports import match_message_reports
from reconciler.inbox.subjects import locked_subjects


def match_reports(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    """Takes (account, report), and returns the id of what each turned out to be about."""
    matched: list[str | None] = [None] * len(reports)
    for match in (_match_payments, match_message_reports, _match_free_answers):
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
    answered = tx.having(Inbound, "id", [report.our_id for _, report in reports])
    known = {(inbound.gateway, inbound.id) for inbound in answered}
    return [report.our_id if (account, report.our_id) in known else None for account, report in reports]


def _match_payments(
    runtime: Runtime, tx: Transaction, reports: Sequence[tuple[str, Report]]
) -> list[str | None]:
    payments = locked_subjects(tx, Payment, reports)
    findings: list[Finding] = []
    for (_, report), payment in zip(reports, payments, strict=True):
        if payment is not None:
            findings.append((payment, [report.observation]))
            payment.gateway_ref = payment.gateway_ref or report.gateway_ref
            if report.ask_for_more and payment.step == Step.WATCH:
                payment.check_at = runtime.clock.now()
    settle(runtime, tx, findings)
    return [payment.id if payment else None for payment in payments]
