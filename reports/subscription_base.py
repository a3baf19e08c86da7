"""By month and plan: who came and went, the recurring revenue, and what retries recover."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from billing.clock import start_of_day
from billing.money import to_major
from billing.payments.tables import CHARGED, Payment
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.subscriptions.tables import Movement, Subscription
from billing.subscriptions.tables import MovementKind as Kind
from reports.csv_export import stream_csv
from reports.scope import Scope
from reports.text_table import text_table

if TYPE_CHECKING:
    import pandas as pd

BaseFormat = Literal["table", "json", "csv", "csv-no"]
_WHOSE = ["merchant", "plan", "currency"]
_LEAVING = (Kind.STOPPED, Kind.LOST, Kind.CONTRACTION)
"""Shown as positive figures, which the closing one is less by."""
_COUNTED = (Kind.NEW, Kind.RETURNED, Kind.SWITCHED, Kind.STOPPED, Kind.LOST)


class Group(BaseModel):
    month: str
    merchant: str
    plan: str | None = Field(description="Null for the subscriptions that have none")
    currency: str


class BaseRow(Group):
    opening: int
    new: int
    returned: int
    switched: int = Field(description="Moved in from another plan, less those who moved out")
    stopped: int
    lost: int = Field(description="To non-payment")
    closing: int
    mrr_opening: int = Field(description="Monthly recurring revenue: active and past due, without trials")
    mrr_new: int
    mrr_returned: int
    mrr_switched: int
    mrr_expansion: int = Field(description="Trials that ended, prices that rose, and resumes")
    mrr_contraction: int = Field(description="Prices that fell, and pauses")
    mrr_stopped: int
    mrr_lost: int
    mrr_closing: int


class RetryRow(Group):
    retry: int = Field(description="1 is a period's second attempt")
    tried: int
    recovered: int
    recovered_amount: int


class SubscriptionBase(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True)

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    rows: list[BaseRow]
    retries: list[RetryRow]


def build_subscription_base(runtime: Runtime, scope: Scope) -> SubscriptionBase:
    scope.check_names(runtime)
    with runtime.db.snapshot() as tx:
        rows, retries = _rolled_forward(runtime, tx, scope), _retries(runtime, tx, scope)
    found = {"rows": list(_records(rows)), "retries": list(_records(retries))}
    return SubscriptionBase.model_validate({"from": scope.first_day, "to": scope.last_day} | found)


def _records(frame: "pd.DataFrame") -> Iterator[dict[Any, Any]]:
    return (row | {"plan": row["plan"] or None} for row in frame.reset_index().to_dict("records"))


def _rolled_forward(runtime: Runtime, tx: Transaction, scope: Scope) -> "pd.DataFrame":
    import pandas as pd

    columns = Movement.c
    alike = columns.merchant, columns.plan, columns.currency, columns.day, columns.kind
    sums = sa.select(*alike, sa.func.sum(columns.subscribers), sa.func.sum(columns.revenue)).group_by(*alike)
    found = tx.execute(sums.where(columns.day <= scope.last_day, *scope.owner(Movement))).all()
    moves = pd.DataFrame(list(map(tuple, found)), columns=[*_WHOSE, "day", "kind", "count", "mrr"])
    if moves.empty:
        return moves
    moves = moves.fillna({"plan": ""}).astype({"count": "int64", "mrr": "int64"})
    # Whatever came before the first day is the first month's opening.
    moves["month"] = [f"{day:%Y-%m}" if day >= scope.first_day else "" for day in moves["day"]]
    last_day = min(scope.last_day, max(runtime.local_day(), moves["day"].max()))
    months = pd.period_range(max(scope.first_day, moves["day"].min()), last_day, freq="M").strftime("%Y-%m")
    groups = moves[_WHOSE].drop_duplicates().itertuples(index=False)
    every = [(*group, month) for group in groups for month in ("", *months)]
    index = pd.MultiIndex.from_tuples(every, names=[*_WHOSE, "month"])

    figures = pd.DataFrame(index=index)
    for measure, prefix, kinds in (("count", "", _COUNTED), ("mrr", "mrr_", tuple(Kind))):
        by_kind = moves.pivot_table(measure, [*_WHOSE, "month"], "kind", aggfunc="sum", fill_value=0)
        by_kind = by_kind.reindex(index=index, columns=list(kinds), fill_value=0)
        net = by_kind.sum(axis="columns")
        figures[f"{prefix}closing"] = net.groupby(level=_WHOSE).cumsum()
        figures[f"{prefix}opening"] = figures[f"{prefix}closing"] - net
        for kind in kinds:
            figures[f"{prefix}{kind}"] = -by_kind[kind] if kind in _LEAVING else by_kind[kind]
    is_shown = figures.any(axis="columns") & (index.get_level_values("month") != "")
    return figures[is_shown].sort_values(["month", *_WHOSE])


def _retries(runtime: Runtime, tx: Transaction, scope: Scope) -> "pd.DataFrame":
    """An attempt that we never sent is no retry, so those that were sent are numbered anew."""
    import pandas as pd

    zone, columns = runtime.settings.timezone, Payment.c
    start, end = start_of_day(scope.first_day, zone), start_of_day(scope.last_day + timedelta(days=1), zone)
    earlier = Payment.table.alias()
    before = sa.select(sa.func.count()).where(
        earlier.c.subscription_id == columns.subscription_id,
        earlier.c.period == columns.period,
        earlier.c.attempt < columns.attempt,
        earlier.c.called_at.is_not(None),
    )
    wanted = (
        sa.select(columns.merchant, Subscription.c.plan, columns.currency, before.scalar_subquery())
        .add_columns(columns.created_at, columns.status, columns.amount)
        .join(Subscription.table, Subscription.c.id == columns.subscription_id)
        .where(columns.created_at >= start, columns.created_at < end, *scope.owner(Payment))
        .where(columns.attempt > 1, columns.called_at.is_not(None))
    )
    rows = [
        (
            f"{made_at.astimezone(zone):%Y-%m}",
            merchant,
            plan or "",
            currency,
            retry,
            1,
            int(status in CHARGED),
            amount * (status in CHARGED),
        )
        for merchant, plan, currency, retry, made_at, status, amount in tx.stream(wanted)
        if retry
    ]
    return pd.DataFrame(rows, columns=list(RetryRow.model_fields)).groupby(["month", *_WHOSE, "retry"]).sum()


def render_base(base: SubscriptionBase, chosen: BaseFormat) -> Iterator[bytes]:
    if chosen == "json":
        yield base.model_dump_json().encode() + b"\n"
    elif chosen == "table":
        yield _as_tables(base).encode()
    else:
        # One table, so the retries go beside their month, each with three columns of its own.
        numbers = sorted({row.retry for row in base.retries})
        names = ("tried", "recovered", "recovered_amount")
        retries = {(row.month, row.merchant, row.plan, row.currency, row.retry): row for row in base.retries}
        lines = []
        for row in base.rows:
            own = [
                retries.get((row.month, row.merchant, row.plan, row.currency, number)) for number in numbers
            ]
            lines.append(
                _cells(row, BaseRow.model_fields)
                + [cell for one in own for cell in (_cells(one, names) if one else [0] * 3)]
            )
        header = [*BaseRow.model_fields, *(f"retry_{number}_{name}" for number in numbers for name in names)]
        yield from stream_csv(header, lines, chosen)


def _cells(row: Group, names: Iterable[str]) -> list[Any]:
    is_money = ("mrr_", "recovered_")
    return [
        to_major(getattr(row, name)) if name.startswith(is_money) else getattr(row, name) for name in names
    ]


def _as_tables(base: SubscriptionBase) -> str:
    whose = list(Group.model_fields)
    revenue = [name for name in BaseRow.model_fields if name.startswith("mrr_")]
    counts = [name for name in BaseRow.model_fields if name not in (*whose, *revenue)]
    tables: list[tuple[str, Sequence[Group], list[str]]] = [
        ("Subscribers", base.rows, counts),
        ("Monthly recurring revenue", base.rows, revenue),
        ("Retries", base.retries, list(RetryRow.model_fields)[len(whose) :]),
    ]
    return "\n".join(
        f"{title}\n"
        + text_table(
            [name.removeprefix("mrr_").replace("_", " ") for name in (*whose, *names)],
            [_cells(row, (*whose, *names)) for row in rows],
            figures=len(names),
        )
        for title, rows, names in tables
    )
