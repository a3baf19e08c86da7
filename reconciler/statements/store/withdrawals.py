"""The evidence and the cases that go, come and come back when a statement is undone."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date

from billing.cases.desk import RECONCILER, mark_resolved, reopen
from billing.cases.tables import Case, CaseStatus
from billing.facts import Observation, Source
from billing.payments.cases import WITHDRAWN
from billing.payments.evidence import evidence_of, withdrawal_of
from billing.payments.external import TAKEN_BACK
from billing.payments.tables import Evidence, Payment, PaymentStatus
from billing.payments.transitions import Finding
from billing.payments.verdict import judge
from billing.reversals.proposals import status_before_completion
from billing.reversals.state import reversals_of
from billing.reversals.tables import ReversalStatus
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from reconciler.statements.match.outcome_of_line import PaymentSnapshot
from reconciler.statements.match.queries import WANTED_REVERSALS, BookQueries
from reconciler.statements.match.replay import replay_payment
from reconciler.statements.store.evidence_and_cases import (
    absence_from,
    observation_of,
    open_line_cases,
    subject_of,
)
from reconciler.statements.tables import LineOutcome, Statement, StatementLine


def reconsider(
    runtime: Runtime,
    tx: Transaction,
    books: BookQueries,
    undone: Statement,
    later: Sequence[Statement],
    payments: Mapping[str, Payment],
    own: Sequence[StatementLine],
    others: list[StatementLine],
) -> list[Finding]:
    """Judges the other lines again, and says what evidence to withdraw and to add. `others` may grow."""
    evidence, reversals = evidence_of(tx, list(payments)), reversals_of(tx, list(payments))
    own_of, others_of = _by_payment(own), _by_payment(others)
    findings: list[Finding] = []
    for ours, _ in list(books.ours(list(payments))):
        lines, reversal = others_of[ours.id], reversals.get(ours.id)
        if reversal and reversal.status == ReversalStatus.COMPLETED:
            ours = replace(ours, reversal_wanted=status_before_completion(tx, reversal) in WANTED_REVERSALS)
        said = _Said(runtime, payments[ours.id], ours, evidence[ours.id], own_of[ours.id] + lines)
        stored = len(lines)
        replay_payment(undone, later, lines, said.ours_given)
        others += lines[stored:]
        payment, difference = payments[ours.id], said.difference_to(lines, undone)
        if ours.is_external and not said.others and not any(line.is_evidence for line in lines):
            # Nothing else has told of it. Its ids are freed, as if it had never been adopted.
            payment.gateway_ref = payment.other_ref = None
            difference.append(TAKEN_BACK)
        findings.append((payment, difference))
    return findings


def withdraw_absence(tx: Transaction, undone: Statement, payments: Mapping[str, Payment]) -> list[Finding]:
    said = absence_from(undone)
    return [
        (payments[payment_id], [withdrawal_of(item, undone.undone_by or RECONCILER, undone.undo_note or "")])
        for payment_id, evidence in evidence_of(tx, payments.keys() & undone.not_billed).items()
        for item in evidence
        if (item.code, item.detail) == (said.code, said.detail)
    ]


def _by_payment(lines: Sequence[StatementLine]) -> defaultdict[str | None, list[StatementLine]]:
    by_payment = defaultdict(list)
    for line in lines:
        by_payment[line.payment_id].append(line)
    return by_payment


class _Said:
    """One payment's evidence, with what came from statement lines set apart under its wording."""

    def __init__(
        self,
        runtime: Runtime,
        payment: Payment,
        ours: PaymentSnapshot,
        evidence: Sequence[Evidence],
        lines: Sequence[StatementLine],
    ) -> None:
        self._runtime, self._payment, self._ours = runtime, payment, ours
        of_lines = self._observations(lines)
        self._from_lines = {
            (item.code, item.detail): item
            for item in evidence
            if item.source == Source.STATEMENT and (item.code, item.detail) in of_lines
        }
        self.others = [item for item in evidence if item not in self._from_lines.values()]
        self._next_id = max((item.id for item in evidence), default=0) + 1

    def ours_given(self, lines: Sequence[StatementLine]) -> tuple[PaymentSnapshot, date | None]:
        now = self._runtime.clock.now()
        from_lines = [
            self._from_lines.get(wording)
            or Evidence(
                id=self._next_id, payment_id=self._payment.id, fingerprint="", received_at=now, **asdict(said)
            )
            for wording, said in self._observations(lines).items()
        ]
        verdict = judge(self._payment, self.others + from_lines)
        wanted = self._ours.reversal_wanted or verdict.status == PaymentStatus.REVERSED
        billed_on = self._runtime.local_day(verdict.billed_at) if verdict.billed_at else None
        return replace(self._ours, status=verdict.status, reversal_wanted=wanted), billed_on

    def difference_to(self, lines: Sequence[StatementLine], undone: Statement) -> list[Observation]:
        """Where a later line says the same in the same words, the evidence simply stays."""
        wanted = self._observations(lines)
        return [said for wording, said in wanted.items() if wording not in self._from_lines] + [
            withdrawal_of(item, undone.undone_by or RECONCILER, undone.undo_note or "")
            for wording, item in self._from_lines.items()
            if wording not in wanted
        ]

    def _observations(self, lines: Sequence[StatementLine]) -> dict[tuple[str, str], Observation]:
        said = (observation_of(self._runtime, line, self._payment) for line in lines if line.is_evidence)
        return {(item.code, item.detail): item for item in said}


def follow_with_cases(
    runtime: Runtime,
    tx: Transaction,
    undone: Statement,
    own: Sequence[StatementLine],
    before: Sequence[StatementLine],
    lines: Sequence[StatementLine],
) -> None:
    """`before` and `lines` are the other statements' lines, as they were and as they are."""
    had, wanted = _calling_for_cases(before), _calling_for_cases(lines)
    gone = {*had, *((subject_of(line), str(line.outcome)) for line in own if line.counted)} - wanted.keys()
    new = {key: line for key, line in wanted.items() if key not in had}
    # A case that the payment's evidence calls for is the verdict's.
    cases = [
        case
        for case in tx.where_in(Case, "subject", {subject for subject, _ in gone | new.keys()}, lock=True)
        if not case.evidence_id
    ]
    for case in cases:
        if (case.subject, case.kind) in gone:
            if case.status == CaseStatus.OPEN:
                mark_resolved(runtime, case, RECONCILER, say("Statement {id} was undone.", id=undone.id))
            case.subject = WITHDRAWN + case.id  # so that the next statement can open its own
        elif (case.subject, case.kind) in new and case.resolved_by == RECONCILER:
            reopen(case)
    tx.save(cases)
    for statement in tx.where_in(Statement, "id", {line.statement_id for line in new.values()}):
        open_line_cases(runtime, tx, statement, [x for x in new.values() if x.statement_id == statement.id])


def _calling_for_cases(lines: Sequence[StatementLine]) -> dict[tuple[str, str], StatementLine]:
    return {
        (subject_of(line), str(line.outcome)): line
        for line in lines
        if line.counted and line.outcome != LineOutcome.MATCHED and not line.explained_by
    }
