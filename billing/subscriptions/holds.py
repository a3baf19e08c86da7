"""What a hold covers, what becomes of that, and who may ask for one."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.errors import Conflict, Forbidden, InvalidInput
from billing.facts import FailureCode, Observation
from billing.holds.holding import active_holds, on_hold, place_hold, release_holds
from billing.holds.tables import SCOPE, Hold, HoldReason
from billing.inputs import Input, Line, Msisdn, Note
from billing.keys.tables import Role
from billing.msisdn import normalize_msisdn
from billing.payments.steps import never_sent
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.sentences import Term, say
from billing.spelling import one_of, suggestion
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import schedule
from billing.subscriptions.tables import MemberImport, MemberUpdate, Plan, Subscription, SubscriptionStatus

_LOOK_AGAIN_AFTER = timedelta(seconds=30)
"""A release does not wait for this, but wakes them."""
_HELD = never_sent(FailureCode.ON_HOLD, "it was under a hold")


def covered_by(holds: Sequence[Hold]) -> Condition:
    """Of subscriptions. It is never null, so it can be negated."""
    return sa.or_(sa.false(), *(sa.and_(sa.true(), *map(_fits, hold.scope.items())) for hold in holds))


def _fits(part: tuple[str, str]) -> Condition:
    name, value = part
    fits: Condition = Subscription.c[name].is_not(None) & (Subscription.c[name] == value)
    if name == "import_id":  # with the members whom it has changed
        changed = MemberUpdate.c.import_id == value, MemberUpdate.c.subscription_id == Subscription.c.id
        return fits | sa.exists().where(*changed)
    return fits


def holds_on(tx: Transaction, payments: Sequence[Payment]) -> dict[str, Hold]:
    """By payment. Every charge passes this before its call."""
    return _holds_among(tx, active_holds(tx), payments) if payments else {}


def _holds_among(tx: Transaction, holds: Sequence[Hold], payments: Sequence[Payment]) -> dict[str, Hold]:
    found: dict[str, Hold] = {}
    for hold in holds:
        candidates = [row for row in payments if row.attempt or not hold.spares_orders]
        members: set[str] = set()
        if hold.plan or hold.import_id:
            theirs = Subscription.c.id.in_({row.subscription_id for row in candidates})
            members.update(
                tx.execute(sa.select(Subscription.c.id).where(theirs, covered_by([hold]))).scalars()
            )
        for row in candidates:
            whose = {"merchant": row.merchant, "gateway": row.gateway, "msisdn": row.msisdn}
            if row.subscription_id in members or hold.covers(**whose, plan=(row.terms or {}).get("plan")):
                found.setdefault(row.id, hold)
    return found


def holds_against(tx: Transaction, payments: Sequence[Payment]) -> dict[str, Conflict]:
    return {payment_id: on_hold(hold) for payment_id, hold in holds_on(tx, payments).items()}


def wait_under_hold(tx: Transaction, payments: Sequence[Payment], now: datetime) -> dict[str, datetime]:
    held = holds_on(tx, payments)
    return {row.id: min(now + _LOOK_AGAIN_AFTER, row.send_by) for row in payments if row.id in held}


def given_up_under_hold(
    tx: Transaction, payments: Sequence[Payment], now: datetime
) -> dict[str, Observation]:
    """A renewal goes back to its subscription, so that it fills no queue. Others wait for their deadline."""
    return dict.fromkeys(
        holds_on(tx, [row for row in payments if now >= row.send_by or (row.attempt and not row.doubted)]),
        _HELD,
    )


class Waiting(BaseModel):
    count: int
    amounts: dict[str, int] = Field(description="By currency")


def waiting_under(runtime: Runtime, tx: Transaction, hold: Hold, merchant: str | None = None) -> Waiting:
    """The renewals that are due, at their present prices, and the other charges that are queued.

    It is counted in the database, and so is quick enough for every page.
    """
    columns = Subscription.c
    is_due = _due_under(runtime, hold, merchant)
    is_intro = (columns.intro_periods_left > 0) & (columns.intro_amount < columns.amount)
    price = sa.case((is_intro, columns.intro_amount), else_=columns.amount)
    sums = sa.select(columns.currency, sa.func.count(), sa.func.sum(price)).group_by(columns.currency)
    return _total([*tx.execute(sums.where(*is_due)), *_queued_under(runtime, tx, hold, merchant, [])])


def count_held(runtime: Runtime, tx: Transaction, holds: Sequence[Hold]) -> int:
    """A charge under several holds counts once."""
    if not holds:
        return 0
    is_due = sa.or_(*(sa.and_(*_due_under(runtime, hold, None)) for hold in holds))
    queued = _unsent(runtime, tx)
    return tx.count(Subscription, is_due) + len(_holds_among(tx, holds, queued))


def freed_by_release(runtime: Runtime, tx: Transaction, hold: Hold, merchant: str | None = None) -> Waiting:
    """What the schedule would charge now, and no other hold covers."""
    others = [one for one in active_holds(tx) if one.id != hold.id]
    charges: list[tuple[str, int, int]] = _queued_under(runtime, tx, hold, merchant, others)
    for batch in tx.in_batches(Subscription, *_due_under(runtime, hold, merchant), ~covered_by(others)):
        for subscriber, row in Repository(runtime, tx).read_rows(batch):
            if isinstance(charge := schedule.renew(subscriber, row), schedule.ScheduledCharge):
                charges.append((row.currency, 1, charge.amount))
    return _total(charges)


def _due_under(runtime: Runtime, hold: Hold, merchant: str | None) -> list[Condition]:
    accounts = runtime.settings.accounts_of(merchant) if merchant else list(runtime.gateways)
    columns = Subscription.c
    is_due = columns.gateway.in_(accounts), columns.due_at <= runtime.clock.now(), columns.cancel_on.is_(None)
    # A pause's end is due too, but charges nothing while its period lasts.
    may_owe = (columns.next_period <= runtime.local_day()) | columns.retry_at.is_not(None)
    return [*is_due, (columns.status != SubscriptionStatus.PAUSED) | may_owe, covered_by([hold])]


def _queued_under(
    runtime: Runtime, tx: Transaction, hold: Hold, merchant: str | None, but_not: Sequence[Hold]
) -> list[tuple[str, int, int]]:
    queued = _unsent(runtime, tx)
    queued = [row for row in queued if merchant in (None, row.merchant)]
    held = _holds_among(tx, [hold], queued).keys() - _holds_among(tx, but_not, queued).keys()
    return [(row.currency, 1, row.amount) for row in queued if row.id in held]


def _unsent(runtime: Runtime, tx: Transaction) -> list[Payment]:
    """With those in doubt that are sent again if their gateway denies them, as after a restore."""
    asked = [name for name, gateway in runtime.gateways.items() if gateway.capabilities.polls]
    in_doubt = Payment.c.gateway.in_(asked), Payment.c.check_at.is_not(None), Payment.c.step == Step.ASK
    queued = tx.all(Payment, Payment.c.send_at.is_not(None), Payment.c.step == Step.SEND)
    return queued + tx.all(Payment, *in_doubt, Payment.c.send_by > runtime.clock.now())


def _total(groups: Sequence[Sequence[Any]]) -> Waiting:
    amounts: Counter[str] = Counter()
    for currency, _, amount in groups:
        amounts[currency] += int(amount)
    return Waiting(count=sum(count for _, count, _ in groups), amounts=dict(amounts))


class HoldRequest(Input):
    """With no scope, it holds all that the key covers."""

    note: Note
    merchant: Line | None = None
    gateway: Line | None = None
    plan: Line | None = None
    import_id: Line | None = None
    msisdn: Msisdn | None = None


class Holder(NamedTuple):
    actor: str
    role: Role = Role.FINANCE
    merchant: str | None = None
    """The only one whose charges it may hold."""


def request_hold(runtime: Runtime, asked: HoldRequest, by: Holder) -> Hold:
    scope = asked.model_dump(include=set(SCOPE), exclude_none=True)
    if len(scope) > 1:
        raise InvalidInput(
            list(scope)[1],
            say("cannot go with {other}; place a hold for each", other=Term(next(iter(scope)))),
        )
    if by.role == Role.SUPPORT and "msisdn" not in scope:
        raise Forbidden("support holds one number at a time; give its `msisdn`")
    if "msisdn" in scope:
        scope["msisdn"] = normalize_msisdn(scope["msisdn"])
    with runtime.db.write() as tx:
        scope["merchant"] = _owner(runtime, tx, asked, by.merchant)
        return place_hold(runtime, tx, HoldReason.REQUESTED, asked.note, by.actor, **scope)


def _owner(runtime: Runtime, tx: Transaction, asked: HoldRequest, own: str | None) -> str | None:
    """A misspelt name would hold nothing, while its asker thinks that all has stopped."""
    merchants = [own] if own else list(runtime.settings.merchants)
    if asked.merchant and asked.merchant not in merchants:
        raise InvalidInput("merchant", one_of(asked.merchant, merchants))
    if asked.gateway:
        accounts = {name: one for one in merchants for name in runtime.settings.accounts_of(one)}
        if asked.gateway not in accounts:
            raise InvalidInput("gateway", one_of(asked.gateway, accounts))
        return accounts[asked.gateway]
    if asked.plan:
        plans = tx.all(Plan, Plan.c.merchant.in_(merchants))
        if not (owners := [plan.merchant for plan in plans if plan.id == asked.plan]):
            near = suggestion(asked.plan, (plan.id for plan in plans))
            raise InvalidInput("plan", say("there is no plan {plan}{near}", plan=repr(asked.plan), near=near))
        if owners[1:]:
            raise InvalidInput(
                "plan",
                say("{merchants} each have one; hold one of those merchants", merchants=" and ".join(owners)),
            )
        return owners[0]
    if asked.import_id:
        made = tx.get(MemberImport, asked.import_id)
        if made is None or made.merchant not in merchants:
            raise InvalidInput("import_id", "names no import; GET /v1/subscription-imports lists them")
        return made.merchant
    return asked.merchant or own


def seen_by(merchant: str | None) -> list[Condition]:
    """One who sees a single merchant also sees the holds on all, but no number of another's."""
    is_of_all = Hold.c.merchant.is_(None) & Hold.c.msisdn.is_(None)
    return [(Hold.c.merchant == merchant) | is_of_all] if merchant else []


def why_not_release(hold: Hold, by: Holder) -> str | None:
    if by.merchant not in (None, hold.merchant):
        return "this hold covers every merchant; ask someone who sees them all"
    if by.role == Role.FINANCE:
        return None
    if hold.reason != HoldReason.REQUESTED:
        return "only finance releases a hold that the service has set"
    if by.role == Role.SUPPORT and not hold.msisdn:
        return "support releases only a hold on a number"
    return None


def release_hold(runtime: Runtime, hold: Hold, note: str, by: Holder) -> Hold:
    if reason := why_not_release(hold, by):
        raise Forbidden(reason)
    with runtime.db.write() as tx:
        release_holds(runtime, tx, by.actor, note, id=hold.id)
        return tx.where_in(Hold, "id", [hold.id])[0]
