"""What follows from a statement's lines: evidence, and cases that open and close."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from billing.cases.desk import RECONCILER, mark_resolved, new_case, open_cases
from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.chunks import in_chunks
from billing.clock import start_of_day
from billing.facts import Billing, FailureCode, Observation, Source
from billing.payments.tables import Evidence, Payment, PaymentStatus
from billing.payments.transitions import apply_evidence, lock_payments
from billing.runtime import Runtime
from billing.sentences import Sentence, Sum, listed, say
from billing.store.transaction import Transaction
from reconciler.statements.store.adoption import adopt, attach_earlier_refunds
from reconciler.statements.store.rejudged import save_rejudged
from reconciler.statements.tables import (
    ImportStage,
    LineOutcome,
    LineType,
    Statement,
    StatementLine,
    charges_of,
)

BATCH = 500

_SAYS = {
    LineType.CHARGE: Billing.BILLED,
    LineType.REVERSAL: Billing.REVERSED,
    LineType.FAILED: Billing.NOT_BILLED,
}


def apply_some(runtime: Runtime, tx: Transaction, statement: Statement) -> None:
    """One batch of the lines that are due. The statement must be locked, and is done after the last."""
    for due_for in (charges_of(statement), statement.id):
        if lines := tx.all(
            StatementLine, StatementLine.c.due_for == due_for, order_by=[StatementLine.c.id], limit=BATCH
        ):
            break
    adopt(runtime, tx, statement, [line for line in lines if line.adopts and not line.payment_id])
    own = [line for line in lines if line.statement_id == statement.id]
    _give_evidence(
        runtime, tx, own, lock_payments(tx, {line.payment_id for line in lines if line.payment_id})
    )

    unexplained = [line for line in own if line.outcome != LineOutcome.MATCHED and not line.explained_by]
    open_line_cases(runtime, tx, statement, unexplained)
    _close_cases(runtime, tx, statement, [line for line in lines if line.statement_id != statement.id])
    for line in lines:
        line.due_for = None
    tx.save(lines)
    if len(lines) < BATCH and due_for == statement.id:
        _settle_absent(runtime, tx, statement)
        if statement.adopted:
            _reverse_refunded(runtime, tx, statement)
        tx.update(Statement, Statement.c.id == statement.id, stage=ImportStage.DONE, due_at=None)


def _give_evidence(
    runtime: Runtime, tx: Transaction, lines: Sequence[StatementLine], payments: Mapping[str, Payment]
) -> None:
    said: defaultdict[str, list[Observation]] = defaultdict(list)
    for line in lines:
        if line.is_evidence and line.payment_id:
            said[line.payment_id].append(observation_of(runtime, line, payments[line.payment_id]))
    apply_evidence(
        runtime, tx, [(payments[payment_id], observations) for payment_id, observations in said.items()]
    )


def _reverse_refunded(runtime: Runtime, tx: Transaction, statement: Statement) -> None:
    for pairs in in_chunks(attach_earlier_refunds(runtime, tx, statement), BATCH):
        lines = [line for _, line in pairs]
        _give_evidence(runtime, tx, lines, lock_payments(tx, {line.payment_id or "" for line in lines}))
        _close_cases(runtime, tx, statement, [was for was, _ in pairs])
        save_rejudged(tx, pairs)


def _settle_absent(runtime: Runtime, tx: Transaction, statement: Statement) -> None:
    """A payment that has been heard of since the match is left to that word."""
    for ids in in_chunks(sorted(statement.not_billed), BATCH):
        unknown = [row for row in lock_payments(tx, ids).values() if row.status == PaymentStatus.UNKNOWN]
        apply_evidence(runtime, tx, [(payment, [absence_from(statement)]) for payment in unknown])


def absence_from(statement: Statement) -> Observation:
    """Its code and detail are how an undo finds it again."""
    return Observation(
        Source.STATEMENT,
        Billing.NOT_BILLED,
        failure_code=FailureCode.DECIDED_NOT_BILLED,
        code="absent",
        detail=say(
            "Not on statement {id}, which has all of {month}", id=statement.id, month=statement.complete
        ),
    )


def observation_of(runtime: Runtime, line: StatementLine, payment: Payment) -> Observation:
    """Its code and detail are how an undo finds it again, so their wording must stay."""
    # A price that a later statement may correct is no evidence, and has a case of the line's instead.
    priced = line.type == LineType.CHARGE and line.outcome != LineOutcome.AMOUNT_MISMATCH
    return Observation(
        Source.STATEMENT,
        _SAYS[line.type],
        code=line.type,
        # Adopted charges come by the million, so their values are kept only once, in the line.
        detail=_row_of(line).english if line.adopts else _row_of(line),
        amount=line.amount if priced else None,
        currency=line.currency if priced else None,
        occurred_at=max(start_of_day(line.day, runtime.settings.timezone), payment.created_at),
    )


def restore_adopted_sentences(tx: Transaction, payment_id: str, evidence: Sequence[Evidence]) -> None:
    """For showing: gives the evidence of an adopted charge the sentence of its line."""
    sentences: dict[str, str] = {
        one: one for one in map(_row_of, tx.where_in(StatementLine, "payment_id", [payment_id]))
    }
    for item in evidence:
        item.detail = sentences.get(item.detail, item.detail)


def _row_of(line: StatementLine) -> Sentence:
    return say("Row {row} of the statement: {figures}", row=line.row, figures=_figures(line))


def _figures(line: StatementLine) -> str:
    amount = line.our_amount if line.amount is None else line.amount
    return say("{amount} on {day}", amount=Sum(amount or 0, line.currency), day=line.day)


def subject_of(line: StatementLine) -> str:
    """Where a report can name the same thing, the subject is the payment, so that both share one case."""
    of_the_payment = line.outcome in (LineOutcome.AMOUNT_MISMATCH, LineOutcome.MISSING_ON_STATEMENT)
    if line.payment_id and of_the_payment and line.type == LineType.CHARGE:
        return line.payment_id
    return f"statement-line:{line.id}"


def open_line_cases(
    runtime: Runtime, tx: Transaction, statement: Statement, lines: Sequence[StatementLine]
) -> None:
    contradicted = {line.payment_id for line in lines if line.outcome == LineOutcome.STATUS_MISMATCH}
    # As evidence, such a line has usually made the verdict open a case already.
    has_a_case = {
        case.payment_id
        for case in tx.where_in(Case, "payment_id", contradicted)
        if case.status == CaseStatus.OPEN and case.evidence_id and case.kind != CaseKind.AMOUNT_MISMATCH
    }
    cases = []
    for line in lines:
        if line.outcome == LineOutcome.STATUS_MISMATCH and line.payment_id in has_a_case:
            continue
        where = [
            statement.filename,
            line.row and say("row {number}", number=line.row),
            line.reference,
            _figures(line),
        ]
        detail = say("{sentence} ({where})", sentence=say(line.detail), where=listed(filter(None, where)))
        if statement.is_anothers and line.payment_id:
            detail = say(
                "{sentence} (statement {id}, {figures})",
                sentence=say(line.detail),
                id=statement.id,
                figures=_figures(line),
            )
        elif statement.is_anothers:
            detail = say(
                "Row {row} of statement {id} fits no payment of this account.", row=line.row, id=statement.id
            )
        owner = {"merchant": line.merchant, "gateway": line.gateway, "payment_id": line.payment_id}
        cases.append(new_case(runtime, CaseKind(line.outcome), subject_of(line), detail, **owner))
    open_cases(tx, cases)


def _close_cases(
    runtime: Runtime, tx: Transaction, statement: Statement, lines: Sequence[StatementLine]
) -> None:
    explained = {(subject_of(line), str(line.outcome)) for line in lines}
    closing = [
        case
        for case in tx.where_in(Case, "subject", {subject for subject, _ in explained}, lock=True)
        # A case that the payment's evidence calls for is the verdict's to close.
        if (case.subject, case.kind) in explained and case.status == CaseStatus.OPEN and not case.evidence_id
    ]
    for case in closing:
        mark_resolved(
            runtime, case, RECONCILER, say("Explained by a later statement, {file}.", file=statement.filename)
        )
    tx.save(closing)
