"""A plan's new price: asked for, previewed, withdrawn, and carried to its subscribers in batches."""

from collections import Counter
from datetime import date, datetime
from typing import Any, cast

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.errors import Conflict, InvalidInput
from billing.inputs import Amount, Day, Input
from billing.payments.product import check_cap
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.intents import check_not_far_off
from billing.subscriptions.permission.record import ConsentLog
from billing.subscriptions.plans.notices import withdraw_untrue_notices
from billing.subscriptions.plans.terms import plan_named, subscribers_of
from billing.subscriptions.prices import offering
from billing.subscriptions.repository import changing
from billing.subscriptions.rules.pricing import Price, offers_in
from billing.subscriptions.tables import Plan, PriceChange, PriceNotice, Subscription

BATCH_SIZE = 500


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
    stale_configs: list[str] = Field(
        default=[], description="One-click configs to save again once it has started"
    )


def view_price(runtime: Runtime, tx: Transaction, change: PriceChange) -> PriceView:
    """Counts subscribers in groups that are alike, so that the size of the plan matters little."""
    (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
    names = (
        "merchant",
        "amount",
        "interval",
        "anchor",
        "next_period",
        "intro_periods_left",
        "coming_amount",
        "coming_from",
        "price_notice",
    )
    alike = [Subscription.c[name] for name in names]
    groups = sa.select(*alike, sa.func.count().label("count")).where(*subscribers_of(plan)).group_by(*alike)
    counts: Counter[bool] = Counter()
    notices: Counter[PriceNotice] = Counter()
    days, price, records = [], Price(change.amount, plan.interval), ConsentLog(runtime, tx)
    reaches_them = change.existing and not change.withdrawn_at and not change.is_superseded
    for group in cast(list[Subscription], tx.execute(groups).all()) if reaches_them else []:
        if Price.of(group) == price:
            continue
        is_rise, count = price.is_higher_than(Price.of(group)), cast(Any, group)[-1]
        is_known = bool(change.id) and group.coming_amount == change.amount
        counts[is_rise] += count
        if is_rise:
            notices[PriceNotice((is_known and group.price_notice) or PriceNotice.WAITING)] += count
            days.append(
                (is_known and group.coming_from) or offering.day_to_name(records, group, change.starts_on)
            )
        else:
            days.append(offering.first_period_from(group, change.starts_on))
    shown: dict[str, Any] = vars(change) | {"id": change.id or None}
    return PriceView(
        **shown,
        affected=counts.total(),
        lower=counts[False],
        higher=counts[True],
        first_charge_on=min(days, default=None),
        last_charge_on=max(days, default=None),
        notices=notices,
    )


def change_price(runtime: Runtime, plan: Plan, request: PriceRequest) -> PriceChange:
    """Safe to repeat: while it is the plan's latest change, the same request returns the same one."""
    check_cap(runtime, plan.merchant, request.amount)
    check_not_far_off("starts_on", request.starts_on, runtime.local_day())
    if plan.intro_amount and request.amount < plan.intro_amount:
        raise InvalidInput("amount", f"is below the plan's introductory price of {plan.intro_amount}")
    terms = request.model_dump(exclude={"dry_run"})
    change = PriceChange(id="", merchant=plan.merchant, plan=plan.id, created_at=runtime.clock.now(), **terms)
    with runtime.db.write() as tx:
        tx.all(Plan, *plan_named(plan.merchant, plan.id), lock=True)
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
            change.id, change.reached = runtime.new_id(), "" if request.existing else None
            tx.insert(PriceChange, [change])
    return change


def withdraw_price(runtime: Runtime, change_id: str) -> PriceChange:
    with runtime.db.write() as tx:
        (change,) = tx.where_in(PriceChange, "id", [change_id], lock=True)
        if change.withdrawn_at is None:
            if change.is_charged or (change.starts_on <= runtime.local_day() and not change.existing):
                raise Conflict("price_applied", "this price has begun to apply; set another price instead")
            change.withdrawn_at, change.reached = runtime.clock.now(), "" if change.existing else None
            tx.save([change])
        return change


def spread_price_changes(runtime: Runtime) -> int:
    """Oldest first, and each batch with its place in the same commit, so that a kill loses nothing."""
    unfinished, done = PriceChange.c.reached.is_not(None), 0
    while not runtime.stopping.is_set():
        with runtime.db.read() as tx:
            if tx.first(PriceChange, unfinished) is None:
                break
        with runtime.db.write() as tx:
            for change in tx.all(
                PriceChange, unfinished, order_by=[PriceChange.c.created_at], limit=1, lock=True
            ):
                done += _spread(runtime, tx, change)
    return done


def _spread(runtime: Runtime, tx: Transaction, change: PriceChange) -> int:
    (plan,) = tx.all(Plan, *plan_named(change.merchant, change.plan))
    later = Subscription.c.id > change.reached
    batch = tx.all(
        Subscription, *subscribers_of(plan), later, order_by=[Subscription.c.id], limit=BATCH_SIZE, lock=True
    )
    records = ConsentLog(runtime, tx).load([row.msisdn for row in batch], runtime.local_day())
    with changing(records, batch):
        for row in batch:
            if change.withdrawn_at:
                its_own = [entry for entry in offers_in(records.own(row)) if entry.source_id == change.id]
                offering.withdraw(records, row, its_own)
            else:
                offering.offer(records, row, Price(change.amount, plan.interval), change.starts_on, change.id)
            offering.show_coming_price(records, row)
    withdraw_untrue_notices(records, batch)
    change.reached = batch[-1].id if len(batch) == BATCH_SIZE else None
    tx.save([change])
    return len(batch)
