"""A row that cannot be read, as after an edit by hand, is set aside so that its batch can go on."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from itertools import islice
from typing import TypeVar

import sqlalchemy as sa
import structlog

from billing.cases.desk import keep_open, new_case
from billing.cases.tables import CaseKind
from billing.errors import BillingError, Unavailable
from billing.payments.calls import charge_of
from billing.payments.evidence import evidence_of
from billing.payments.tables import Payment
from billing.payments.verdict import judge
from billing.payments.view import view_payment
from billing.runtime import Runtime
from billing.sentences import Term, say
from billing.store.claims import LEASE
from billing.store.rows import Row
from billing.store.transaction import Transaction
from billing.subscriptions.plans.price_changes import BATCH_SIZE
from billing.subscriptions.renewals import payment_for, refusals
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules.schedule import attempt_id, coming_charges
from billing.subscriptions.schemas import SubscriptionState
from billing.subscriptions.tables import PriceChange, Subscription

log = structlog.get_logger()

T = TypeVar("T")
Check = Callable[[Runtime, Transaction, Sequence[str]], None]

_TRY_AGAIN_AFTER = timedelta(hours=1)
_LOOKED_AT = 2000
"""Of each queue: more than any batch takes."""
_MOST_AT_ONCE = 200
"""More than this is a fault of the program, and no case for each row would help."""


def past_damage(runtime: Runtime, work: Callable[[], T]) -> T:
    """Does the work. If it fails and damaged rows are found, it is done again without them."""
    while True:
        try:
            return work()
        except BillingError:
            raise
        except Exception:
            if not _set_aside(runtime):
                raise


def _check_subscriptions(runtime: Runtime, tx: Transaction, ids: Sequence[str]) -> None:
    for subscriber, row in Repository(runtime, tx).read_rows(tx.where_in(Subscription, "id", ids)):
        SubscriptionState(subscriber, row).view()
        list(islice(coming_charges(subscriber, row), 2))
        view_payment(payment_for(row, attempt_id(row.id, row.period, row.attempts + 1), subscriber.now, {}))


def _check_payments(runtime: Runtime, tx: Transaction, ids: Sequence[str]) -> None:
    payments, evidence = tx.where_in(Payment, "id", ids), evidence_of(tx, ids)
    for payment in payments:
        charge_of(payment), view_payment(payment), judge(payment, evidence[payment.id]), payment.tries + 1
    refusals(runtime, tx, payments)
    _check_subscriptions(runtime, tx, [row.subscription_id for row in payments if row.subscription_id])


_QUEUES: dict[type[Row], tuple[Check, tuple[str, ...]]] = {
    Subscription: (
        _check_subscriptions,
        ("due_at", "notice_due_at", "release_at", "rejected_at", "remind_on"),
    ),
    Payment: (_check_payments, ("send_at", "check_at")),
}


def _set_aside(runtime: Runtime) -> int:
    now, found = runtime.clock.now(), 0
    for model, (check, queues) in _QUEUES.items():
        damaged = dict(islice(_damaged(runtime, check, _waiting(runtime, model, queues)), _MOST_AT_ONCE + 1))
        if len(damaged) > _MOST_AT_ONCE:
            return 0
        for row_id, cause in damaged.items():
            with runtime.db.write() as tx:
                its_own, what = model.c.id == row_id, model.table.name.removesuffix("s")
                owner = tx.execute(sa.select(*model.c["merchant", "gateway"]).where(its_own)).one()
                for name in queues:
                    later = (
                        runtime.local_day() + timedelta(days=1)
                        if name == "remind_on"
                        else now + _TRY_AGAIN_AFTER
                    )
                    found += tx.update(model, its_own, _is_due(runtime, model, name), **{name: later})
                detail = say(
                    "The {code} {id} cannot be read ({cause}), so it is set aside, and tried each hour.",
                    code=Term(what),
                    id=row_id,
                    cause=cause,
                )
                case = new_case(runtime, CaseKind.DAMAGED_ROW, f"{what}:{row_id}", detail, **owner._asdict())
                found += keep_open(tx, case)
            log.error("row_set_aside", table=model.table.name, row_id=row_id, cause=cause)
    return found


def _is_due(runtime: Runtime, model: type[Row], queue: str) -> sa.ColumnElement[bool]:
    now = runtime.local_day() if queue == "remind_on" else runtime.clock.now()
    if queue == "check_at":  # the failure may have come after its claim
        return (model.c[queue] <= now + LEASE) & ((model.c[queue] <= now) | model.c.lease_token.is_not(None))
    return sa.and_(model.c[queue] <= now)


def _waiting(runtime: Runtime, model: type[Row], queues: Sequence[str]) -> list[str]:
    """Only ids are read, since any other column may be what is damaged."""
    ids, accounts = sa.select(model.c.id), list(runtime.gateways)
    queries = [
        ids.where(model.c.gateway == account, _is_due(runtime, model, name))
        .order_by(model.c[name])
        .limit(_LOOKED_AT)
        for name in queues
        for account in accounts
    ]
    with runtime.db.read() as tx:
        for change in (
            tx.all(PriceChange, PriceChange.c.reached.is_not(None)) if model is Subscription else ()
        ):
            its_next = model.c.plan == change.plan, model.c.id > change.reached, model.c.canceled_at.is_(None)
            queries.append(ids.where(*its_next).order_by(model.c.id).limit(2 * BATCH_SIZE))
        return sorted({row_id for query in queries for row_id in tx.execute(query).scalars()})


def _damaged(runtime: Runtime, check: Check, ids: Sequence[str]) -> Iterator[tuple[str, str]]:
    """By halves. Each with the kind of fault, since its text may quote the row."""
    try:
        with runtime.db.read() as tx:
            check(runtime, tx, ids)
    except Unavailable:
        raise
    except Exception as error:
        if len(ids) == 1:
            yield ids[0], type(error).__name__
        for half in (ids[: len(ids) // 2], ids[len(ids) // 2 :]) if ids[1:] else ():
            yield from _damaged(runtime, check, half)
