"""A message that may be a stop. A person reads it, and after one in a gift the renewals wait for that."""

from datetime import timedelta

from billing.cases.desk import close_cases, new_case, open_cases
from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.keywords.tables import Inbound
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.consent import possible_stops
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import ConsentEventKind as Kind

_WAIT = timedelta(days=3)
_SUBJECT = "inbound:"


def possible_stop_case(runtime: Runtime, inbound: Inbound) -> Case:
    detail = say(
        "{number} may have asked to stop. Its message stopped nothing, and ordered nothing.",
        number=inbound.msisdn,
    )
    owner = {"merchant": inbound.merchant, "gateway": inbound.gateway}
    return new_case(runtime, CaseKind.POSSIBLE_STOP, _SUBJECT + inbound.id, detail, **owner)


def begin_wait(repository: Repository, subscriber: Subscriber, inbound: Inbound) -> None:
    open_cases(repository.tx, [possible_stop_case(repository.runtime, inbound)])
    _log_wait(subscriber, inbound)


def _log_wait(subscriber: Subscriber, inbound: Inbound) -> None:
    until = inbound.created_at + _WAIT
    subscriber.log(Kind.POSSIBLE_STOP, at=inbound.sent_at, source_id=inbound.id, counts_from=until)


def end_waits(repository: Repository, subscriber: Subscriber, inbound: Inbound) -> None:
    """A later stop or order answers what we asked."""
    answered = [one.source_id for one in possible_stops(subscriber.events) if one.at <= inbound.sent_at]
    for source_id in answered:
        subscriber.log(Kind.POSSIBLE_STOP_SETTLED, source_id=source_id)
    subjects = [f"{_SUBJECT}{source_id}" for source_id in answered]
    note = "A later message has said what was meant."
    close_cases(repository.runtime, repository.tx, subjects, [CaseKind.POSSIBLE_STOP], note)


def follow_possible_stop(runtime: Runtime, tx: Transaction, case: Case) -> None:
    """Resolving its case ends the wait, and undoing that takes it up again."""
    inbound = tx.get(Inbound, case.subject.removeprefix(_SUBJECT))
    if inbound is None or not inbound.msisdn:
        return
    repository = Repository(runtime, tx)
    subscriber = repository.lock(inbound.merchant, [inbound.msisdn])[inbound.msisdn]
    if any(one.kind == Kind.POSSIBLE_STOP and one.source_id == inbound.id for one in subscriber.events):
        if case.status == CaseStatus.OPEN:
            _log_wait(subscriber, inbound)
        else:
            subscriber.log(Kind.POSSIBLE_STOP_SETTLED, source_id=inbound.id)
        repository.save(subscriber)
