"""What an appeal has taken so far. It is read from kept sums, so the history's size does not matter."""

from collections import defaultdict
from datetime import UTC, datetime
from functools import cache
from typing import Annotated, Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.keywords.words import sought_keyword
from billing.payments.live_totals import ALL_TIME, MOST_MINUTES, LiveTotal, minute_of
from billing.payments.tables import NONE
from billing.runtime import Runtime

USUAL_MINUTES = 60
Minutes = Annotated[int, Field(ge=1, le=MOST_MINUTES)]


class LiveSum(BaseModel):
    currency: str
    count: int = Field(description="Payments that are billed, and not reversed")
    gross: int


class LiveMinute(LiveSum):
    minute: datetime = Field(description="The start of the minute in which the payments were made")
    failed: int


class LiveOperator(LiveSum):
    operator: str = Field(description="`none` where the gateway has named none")
    failed: int


class Live(BaseModel):
    as_of: datetime
    totals: list[LiveSum]
    by_minute: list[LiveMinute] = Field(description="Oldest first, without the minutes that have nothing")
    by_operator: list[LiveOperator]


def read_live(
    runtime: Runtime,
    merchant: str | None = None,
    keyword: str | None = None,
    campaign: str | None = None,
    minutes: int | None = None,
) -> Live:
    """Without `minutes`, the totals are of all time, so that they do not fall as a window slides."""
    now = runtime.clock.now()
    filters = {"merchant": merchant, "keyword": sought_keyword(keyword), "campaign": campaign}
    given = {name: value for name, value in filters.items() if value}
    window = {"first": minute_of(now) - (minutes or USUAL_MINUTES) + 1, "last": ALL_TIME - bool(minutes)}
    with runtime.db.read() as tx:
        rows = tx.execute(_sums(tuple(given)), given | window).all()

    totals, by_minute, by_operator = (defaultdict[Any, list[int]](lambda: [0, 0, 0]) for _ in range(3))
    for minute, operator, currency, *figures in rows:
        sums = [] if minute == ALL_TIME else [by_minute[minute, currency]]
        if minutes or minute == ALL_TIME:
            sums += totals[currency], by_operator[operator or NONE, currency]
        for one in sums:
            one[:] = [so_far + int(more) for so_far, more in zip(one, figures, strict=True)]
    return Live(
        as_of=now,
        totals=[
            LiveSum(currency=currency, count=count, gross=gross)
            for currency, (count, gross, _) in sorted(totals.items())
        ],
        by_minute=[
            LiveMinute(minute=start_of(minute), currency=currency, count=count, gross=gross, failed=failed)
            for (minute, currency), (count, gross, failed) in sorted(by_minute.items())
        ],
        by_operator=[
            LiveOperator(operator=operator, currency=currency, count=count, gross=gross, failed=failed)
            for (operator, currency), (count, gross, failed) in sorted(by_operator.items())
        ],
    )


def start_of(minute: int) -> datetime:
    return datetime.fromtimestamp(minute * 60, UTC)


@cache
def _sums(filters: tuple[str, ...]) -> sa.Executable:
    """One statement, so that the totals and the minutes are of the same moment."""
    kept = LiveTotal.c
    groups = kept["minute", "operator", "currency"]
    return (
        sa.select(*groups, *map(sa.func.sum, kept["billed", "gross", "failed"]))
        .where(kept.minute.between(sa.bindparam("first"), sa.bindparam("last")))
        .where((kept.billed > 0) | (kept.failed > 0))
        .where(
            *(sa.func.coalesce(sa.func.nullif(kept[one], ""), NONE) == sa.bindparam(one) for one in filters)
        )
        .group_by(*groups)
    )
