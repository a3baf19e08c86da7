"""Opening cases, and closing those whose cause has gone."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from billing.cases.tables import Case, CaseKind, CaseStatus, Decision
from billing.gateways.protocol import AnyGateway
from billing.gateways.wire import Outcome, Reply
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction

RECONCILER = "reconciler"
"""The actor for what happens by itself."""


def new_case(runtime: Runtime, kind: CaseKind, subject: str, detail: str, **columns: Any) -> Case:
    return Case(
        id=runtime.new_id(),
        kind=kind,
        subject=subject,
        detail=detail,
        created_at=runtime.clock.now(),
        **columns,
    )


def open_cases(tx: Transaction, cases: Sequence[Case]) -> None:
    """One case for a subject and kind: one that exists, open or resolved, stays as it is."""
    tx.insert(Case, cases, skip_existing=True)


def keep_open(tx: Transaction, case: Case) -> bool:
    """For a cause that can come back: a resolved case of this subject and kind is opened again.

    False if it was open already.
    """
    if tx.insert_if_new(Case, case):
        return True
    alike = [row for row in tx.where_in(Case, "subject", [case.subject]) if row.kind == case.kind]
    resolved = [row for row in alike if row.status != CaseStatus.OPEN]
    for row in resolved:
        reopen(row)
    tx.save(resolved)
    return bool(resolved)


def close_cases(
    runtime: Runtime, tx: Transaction, subjects: Collection[str], kinds: Collection[CaseKind], note: str
) -> None:
    cases = [case for case in tx.where_in(Case, "subject", subjects) if case.kind in kinds]
    closing = [case for case in cases if case.status == CaseStatus.OPEN]
    for case in closing:
        mark_resolved(runtime, case, RECONCILER, note)
    tx.save(closing)


def mark_resolved(runtime: Runtime, case: Case, actor: str, note: str) -> None:
    case.status, case.resolved_at = CaseStatus.RESOLVED, runtime.clock.now()
    case.resolved_by, case.note = actor, note


def record_decision(
    runtime: Runtime, tx: Transaction, object_id: str, action: str, actor: str, note: str | None
) -> None:
    row = Decision(object_id=object_id, action=action, actor=actor, note=note, created_at=runtime.clock.now())
    tx.insert(Decision, [row])


def reopen(case: Case) -> None:
    case.status, case.resolved_at, case.resolved_by, case.note = CaseStatus.OPEN, None, None, None


def track_credentials(
    runtime: Runtime, tx: Transaction, gateway: AnyGateway, replies: Iterable[Reply | None]
) -> None:
    """Keeps one case open for the account for as long as the gateway refuses our credentials."""
    heard = [reply for reply in replies if reply]
    subject, kind = f"account:{gateway.name}", CaseKind.GATEWAY_CREDENTIALS
    if refusal := next((reply for reply in heard if reply.bad_credentials), None):
        detail = say(
            "{account} refuses our credentials ({answer}).", account=gateway.name, answer=refusal.code
        )
        owner = {"merchant": gateway.account.merchant, "gateway": gateway.name}
        keep_open(tx, new_case(runtime, kind, subject, detail, **owner))
    elif any(reply.outcome is Outcome.ACCEPTED for reply in heard):
        close_cases(runtime, tx, [subject], [kind], "The gateway accepts the credentials again.")
