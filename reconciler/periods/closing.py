"""Closing a month, after which none of its figures changes."""

from datetime import date, datetime
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.cases.desk import record_decision
from billing.cases.tables import Case
from billing.clock_check import require_right_clock
from billing.errors import Conflict
from billing.ledger.days import ONE_DAY, Month
from billing.ledger.deferrals import deferrals
from billing.ledger.posting import PERIOD_LOCK, closed_through, closing_of
from billing.ledger.sales import keep_sales
from billing.ledger.tables import ClosedPeriod, Deferral, LedgerEntry, LedgerTotal
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from reconciler.periods.descriptions import keep_descriptions
from reconciler.periods.open_items import OpenItems, Tally, Unsettled

PeriodStatus = Literal["running", "open", "closed"]


class Period(BaseModel):
    month: str
    status: PeriodStatus = Field(description="`running` until the month has ended, then `open` until closed")
    closed_at: datetime | None
    closed_by: str | None
    note: str | None


class PeriodReview(Period):
    """With what is still open in it, or was when it was closed."""

    also_closes: list[str] = Field(description="The earlier open months that close with this one")
    unsettled: list[Unsettled]
    unsettled_earlier: list[Unsettled] = Field(description="Made in the months of `also_closes`")
    waiting_reversals: list[Tally]
    open_cases: int


def list_periods(runtime: Runtime) -> list[Period]:
    """From the running month back to the first with anything in it."""
    with runtime.db.snapshot() as tx:
        last_closed = closed_through(tx) or date.max
        months = Month.of(min(_first_active_day(runtime, tx), last_closed)).until(runtime.local_day())
        return [_period(runtime, tx, month) for month in reversed(months)]


def review_period(runtime: Runtime, month: Month) -> PeriodReview:
    with runtime.db.snapshot() as tx:
        return _review(runtime, tx, month, _earlier_open_months(runtime, tx, month))


def require_finished(runtime: Runtime, month: Month) -> None:
    if month.last_day >= runtime.local_day():
        raise Conflict(
            "period_not_finished",
            say(
                "{month} has not ended; it can be closed from {day}",
                month=month,
                day=month.last_day + ONE_DAY,
            ),
        )


def close_period(runtime: Runtime, month: Month, actor: str, note: str | None = None) -> PeriodReview:
    """Closes every earlier month too. Closing a closed month changes nothing."""
    require_finished(runtime, month)
    require_right_clock(runtime, [one for one in runtime.gateways.values() if one.capabilities.methods])
    with runtime.db.write() as tx:
        tx.lock(PERIOD_LOCK)
        earlier = _earlier_open_months(runtime, tx, month)
        if closing_of(tx, month.last_day) is None:
            first_day = min([month, *earlier]).first_day
            OpenItems(runtime, tx, first_day, month.last_day).keep()
            keep_descriptions(runtime, tx, first_day, month.last_day)
            keep_sales(tx, first_day, month.last_day)
            tx.insert(Deferral, list(deferrals(runtime, tx, first_day, month.last_day, {})))
            closing = ClosedPeriod(
                last_day=month.last_day,
                closed_at=runtime.clock.now(),
                closed_by=actor,
                note=note,
                last_entry_id=tx.execute(sa.select(sa.func.max(LedgerEntry.c.id))).scalar() or 0,
            )
            tx.insert(ClosedPeriod, [closing])
            record_decision(runtime, tx, f"period:{month}", "close", actor, note)
        return _review(runtime, tx, month, earlier)


def _period(runtime: Runtime, tx: Transaction, month: Month) -> Period:
    if closing := closing_of(tx, month.last_day):
        return Period.model_validate(vars(closing) | {"month": str(month), "status": "closed"})
    status: PeriodStatus = "open" if month.last_day < runtime.local_day() else "running"
    return Period(month=str(month), status=status, closed_at=None, closed_by=None, note=None)


def _review(runtime: Runtime, tx: Transaction, month: Month, earlier: list[Month]) -> PeriodReview:
    items = OpenItems(runtime, tx, month.first_day, month.last_day)
    before = OpenItems(runtime, tx, min([month, *earlier]).first_day, month.first_day - ONE_DAY)
    return PeriodReview(
        **dict(_period(runtime, tx, month)),
        also_closes=list(map(str, earlier)),
        unsettled=items.unsettled(),
        unsettled_earlier=before.unsettled(),
        waiting_reversals=items.waiting_reversals(),
        open_cases=tx.count(Case, items.cases()),
    )


def _earlier_open_months(runtime: Runtime, tx: Transaction, month: Month) -> list[Month]:
    first_day = _first_active_day(runtime, tx)
    if last_closed := closed_through(tx):
        first_day = max(first_day, last_closed + ONE_DAY)
    return Month.of(first_day).until(month.first_day - ONE_DAY)


def _first_active_day(runtime: Runtime, tx: Transaction) -> date:
    first_booked = tx.execute(sa.select(sa.func.min(LedgerTotal.c.day))).scalar()
    first_made = tx.execute(sa.select(sa.func.min(Payment.c.created_at))).scalar()
    return min(first_booked or date.max, runtime.local_day(first_made))
