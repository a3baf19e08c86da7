"""A plan's new price: asked for, previewed, withdrawn, and carried to its subscribers in batches."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.cases.desk import RECONCILER
from billing.cases.tables import Case, CaseKind, CaseStatus
from billing.chunks import in_chunks
from billing.errors import Conflict, InvalidInput
from billing.holds.holding import hold_of, release_holds
from billing.inputs import Amount, Day, Input
from billing.payments.product import check_cap
from billing.runtime import Runtime
from billing.sentences import Said, say
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.plans.notices import withdraw_untrue_notices
from billing.subscriptions.plans.terms import PRICES_LOCK, plan_named, subscribers_of
from billing.subscriptions.plans.unusual_prices import Offer, hold_if_unusual, why_unusual
from billing.subscriptions.repository import Repository
from billing.subscriptions.rules import pricing, schedule
from billing.subscriptions.rules.pricing import Price
from billing.subscriptions.schemas import check_not_far_off
from billing.subscriptions.tables import Plan, PriceChange, PriceNotice, Subscription

BATCH_SIZE = 500
_SHAPE_THE_SCHEDULE = (
    *("status", "amount", "amount_before_cut", "interval", "anchor", "next_period", "retry_at"),
    *("resume_on", "intro_amount", "intro_periods_left", "earlier_products", "coming_prices"),
)


class PriceRequest(Input):
    amount: Amount
    starts_on: Day
    existing: bool = Field(default=False, description="Moves the present subscribers too")
    dry_run: bool = Field(default=False, description="Says who would be affected, and changes nothing")


class PriceView(BaseModel):
    id: str | None = Field(description="Null in a dry run")
    merchant: str
    plan: str
    amount: int
    starts_on: date
    existing: bool
    created_at: datetime
    withdrawn_at: datetime | None
    affected: int = Field(description="Present subscribers who do not pay this price yet")
    lower: int = Field(description="Those of them for whom it is lower")
    higher: int = Field(description="Those of them for whom it is higher, and who must be told")
    first_charge_on: date | None = Field(description="The first day on which one of them can pay it")
    last_charge_on: date | None = Field(description="The day by which all of them can have")
    notices: dict[PriceNotice, int] = Field(description="How the SMS to those who must be told stand")
    hold_id: str | None = Field(description="Set while it is held as unusual")
    unusual: Said | None = Field(default=None, description="In a dry run: why it would be held")
    stale_configs: list[str] = Field(
        default=[], description="One-click configs to save again once it has started"
    )


class _Waiting(NamedTuple):
    notice: str | None
    day: str | None
    subscribers: int


def waiting_for(change_id: str, notice: str | None = None) -> Condition:
    """The subscribers whom a change has yet to move. Its counts and their lists both go by this."""
    coming = Subscription.c.coming_prices
    if notice:
        return sa.and_(coming[change_id, "notice"].as_string() == notice)
    return sa.and_(coming[change_id].as_string().is_not(None))


def view_price(runtime: Runtime, tx: Transaction, change: PriceChange) -> PriceView:
    notices: Counter[str | None] = Counter()
    days = []
    for group in _waiting(runtime, tx, change) if change.existing and not change.withdrawn_at else ():
        notices[group.notice] += group.subscribers
        days += [group.day] if group.day else []
    affected, lower = notices.total(), notices.pop(None, 0)
    counts: dict[str, Any] = {
        "affected": affected,
        "lower": lower,
        "higher": affected - lower,
        "notices": notices,
    }
    span = {"first_charge_on": min(days, default=None), "last_charge_on": max(days, default=None)}
    said = {"id": change.id or None, "hold_id": hold_of(tx, price_id=change.id)}
    if not change.id:
        (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
        said["unusual"] = why_unusual(tx, plan.merchant, {Offer.of(plan)._replace(amount=change.amount): 1})
    return PriceView.model_validate(vars(change) | said | counts | span)


def _waiting(runtime: Runtime, tx: Transaction, change: PriceChange) -> Iterator[_Waiting]:
    (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
    said = (
        Subscription.c.coming_prices[change.id, name].as_string().label(name) for name in ("notice", "day")
    )
    is_reached = [] if change.reached is None else [Subscription.c.id <= change.reached]
    each = sa.select(*said).where(*subscribers_of(plan), waiting_for(change.id), *is_reached).subquery()
    if change.reached != "":
        yield from map(_Waiting._make, tx.execute(sa.select(each, sa.func.count()).group_by(*each.c)))
    if change.reached is None:
        return
    # Of those that it has not reached, one stands for all that are alike, so the plan's size matters little.
    alike = [sa.cast(Subscription.c[name], sa.Text) for name in _SHAPE_THE_SCHEDULE]
    groups = sa.select(sa.func.min(Subscription.c.id), sa.func.count()).group_by(*alike)
    sizes = {
        row[0]: row[1]
        for row in tx.execute(groups.where(*subscribers_of(plan), Subscription.c.id > change.reached))
    }
    for ids in in_chunks(list(sizes), BATCH_SIZE):
        repository = Repository(runtime, tx)
        for subscriber, row in repository.read_rows(tx.where_in(Subscription, "id", ids)):
            pricing.offer(
                subscriber, row, Price(change.amount, plan.interval), change.starts_on, change.id or "new"
            )
            for coming in schedule.coming_prices(subscriber, row):
                if coming.offer.source_id == (change.id or "new"):
                    yield _Waiting(coming.notice, str(coming.day) if coming.day else None, sizes[row.id])


def change_price(runtime: Runtime, plan: Plan, request: PriceRequest) -> PriceChange:
    """Safe to repeat: while it is the plan's latest change, the same request returns the same one."""
    check_cap(runtime, plan.merchant, request.amount)
    check_not_far_off("starts_on", request.starts_on, runtime.local_day())
    if plan.intro_amount and request.amount < plan.intro_amount:
        raise InvalidInput(
            "amount", say("is below the plan's introductory price of {amount}", amount=plan.intro_amount)
        )
    terms = request.model_dump(exclude={"dry_run"})
    change = PriceChange(id="", merchant=plan.merchant, plan=plan.id, created_at=runtime.clock.now(), **terms)
    change.reached = "" if request.existing else None
    with runtime.db.write() as tx:
        tx.lock(PRICES_LOCK)
        standing = [
            row for row in tx.where_in(PriceChange, "plan", [plan.id]) if row.merchant == plan.merchant
        ]
        standing = [row for row in standing if not row.withdrawn_at and not row.is_superseded]
        latest = max(standing, key=lambda row: (row.created_at, row.id), default=None)
        if latest and all(getattr(latest, name) == value for name, value in terms.items()):
            return latest
        if request.starts_on < runtime.local_day():
            raise InvalidInput("starts_on", "lies in the past; give today or a later day")
        if not request.dry_run:
            change.id = runtime.new_id()
            few = _lock_if_few(tx, change)
            hold_if_unusual(runtime, tx, plan, change.amount, change.id)
            tx.insert(PriceChange, [change])
            if few is not None:
                _spread(runtime, tx, change, few)
    return change


def withdraw_price(runtime: Runtime, change_id: str) -> PriceChange:
    """Whoever has paid it keeps it. A cut can be withdrawn for the others, as long as there are any."""
    with runtime.db.write() as tx:
        tx.lock(PRICES_LOCK)
        (seen,) = tx.where_in(PriceChange, "id", [change_id])
        few = None if seen.withdrawn_at else _lock_if_few(tx, seen)
        (change,) = tx.where_in(PriceChange, "id", [change_id], lock=True)
        if change.withdrawn_at is None:
            has_begun = change.starts_on <= runtime.local_day() and not change.existing
            if has_begun or (change.is_charged and not _is_an_unpaid_cut(runtime, tx, change)):
                raise Conflict("price_applied", "this price has begun to apply; set another price instead")
            change.withdrawn_at, change.reached = runtime.clock.now(), "" if change.existing else None
            tx.save([change])
            if few is not None:
                _spread(runtime, tx, change, few)
            release_holds(runtime, tx, RECONCILER, "The price was withdrawn.", price_id=change.id)
        return change


def _is_an_unpaid_cut(runtime: Runtime, tx: Transaction, change: PriceChange) -> bool:
    its_own = Subscription.c.plan == change.plan, Subscription.c.merchant == change.merchant
    is_tried = Subscription.c.amount == change.amount, Subscription.c.amount_before_cut.is_not(None)
    return bool(view_price(runtime, tx, change).lower or tx.first(Subscription, *its_own, *is_tried))


def _lock_if_few(tx: Transaction, change: PriceChange) -> list[Subscription] | None:
    """All its subscribers, so that their schedules are true as soon as the request is answered."""
    (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
    others = PriceChange.c.plan == plan.id, PriceChange.c.id != change.id
    is_alone = not tx.count(PriceChange, *others, PriceChange.c.reached.is_not(None))
    if change.existing and is_alone and tx.count(Subscription, *subscribers_of(plan)) < BATCH_SIZE:
        return _lock_batch(tx, change, after="")
    return None


def spread_price_changes(runtime: Runtime) -> int:
    """Oldest first, and each batch with its place in the same commit, so that a kill loses nothing."""
    unfinished, done = PriceChange.c.reached.is_not(None), 0
    while not runtime.stopping.is_set():
        with runtime.db.read() as tx:
            if tx.first(PriceChange, unfinished) is None:
                break
        with runtime.db.write() as tx:
            tx.lock(PRICES_LOCK)
            for change in tx.all(PriceChange, unfinished, order_by=[PriceChange.c.created_at], limit=1):
                done += _spread(runtime, tx, change, _lock_batch(tx, change, change.reached or ""))
    return done


def _lock_batch(tx: Transaction, change: PriceChange, after: str) -> list[Subscription]:
    (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
    set_aside = Case.c.kind == CaseKind.DAMAGED_ROW, Case.c.status == CaseStatus.OPEN
    damaged = [case.subject.partition(":")[2] for case in tx.all(Case, *set_aside)]
    later = (Subscription.c.id > after) & Subscription.c.id.not_in(damaged)
    return tx.all(
        Subscription, *subscribers_of(plan), later, order_by=[Subscription.c.id], limit=BATCH_SIZE, lock=True
    )


def _spread(runtime: Runtime, tx: Transaction, change: PriceChange, batch: list[Subscription]) -> int:
    (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
    repository = Repository(runtime, tx)
    for subscriber, row in (loaded := repository.hold_rows(batch)):
        if not change.withdrawn_at:
            pricing.offer(subscriber, row, Price(change.amount, plan.interval), change.starts_on, change.id)
            continue
        offers = [one for one in pricing.offers_in(subscriber.own(row)) if one.source_id == change.id]
        pricing.withdraw(
            subscriber, row, [one for one in offers if not pricing.has_moved_to(subscriber, row, one)]
        )
    withdraw_untrue_notices(tx, loaded)
    repository.save()
    change.reached = batch[-1].id if len(batch) == BATCH_SIZE else None
    tx.save([change])
    return len(batch)
