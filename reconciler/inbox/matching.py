"""Matching delivery reports to what they speak of."""

from collections import defaultdict
from collections.abc import Sequence

from billing.facts import Observation
from billing.gateways.wire import Report
from billing.keywords.tables import Inbound
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reconciler.messages.matching import match_message_reports
from reconciler.settle import lock_payments, settle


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
    """Takes (account, report), settles those that match, and returns each one's payment id.

    A report speaks only for payments of the account that it arrived on.
    """
    refs = {report.gateway_ref for _, report in reports if report.our_id is None}
    by_ref = {(row.gateway, row.gateway_ref): row.id for row in tx.having(Payment, "gateway_ref", refs)}
    named = [
        report.our_id.lower() if report.our_id else by_ref.get((account, report.gateway_ref), "")
        for account, report in reports
    ]
    payments = lock_payments(tx, set(named))
    observations: defaultdict[str, list[Observation]] = defaultdict(list)
    matched: list[str | None] = []
    for (account, report), payment_id in zip(reports, named, strict=True):
        payment = payments.get(payment_id)
        if payment is None or payment.gateway != account:
            matched.append(None)
            continue
        matched.append(payment.id)
        observations[payment.id].append(report.observation)
        payment.gateway_ref = payment.gateway_ref or report.gateway_ref
        if report.ask_for_more and payment.step == Step.WATCH:
            payment.check_at = runtime.clock.now()
    settle(runtime, tx, [(payments[payment_id], said) for payment_id, said in observations.items()])
    return matched
