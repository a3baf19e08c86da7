"""Revenue by month and by what was sold: what came in, what is earned, and what is not earned yet."""

from bisect import bisect_left
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from billing.ledger.days import ONE_DAY, Month
from billing.ledger.sales import Booked, booked_on_days, history, unearned_after
from billing.ledger.tables import EntryKind
from billing.payments.tables import NONE
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reports.rows import ReportTable, table
from reports.scope import Scope

if TYPE_CHECKING:
    import pandas as pd

By = Literal["plan", "keyword", "campaign", "description", "operator", "msisdn"]
Every = Literal["month", "year"]
Figure = Literal["gross", "reversed", "fees", "vat", "earned", "deferred", "goodwill"]
FIGURES: list[Figure] = list(get_args(Figure))

_SUMMED_AT_ONCE = 50_000


class RevenueTotal(BaseModel):
    month: str = Field(description="Such as `2027-01`, or `2027` with `every=year`")
    currency: str
    gross: int
    reversed: int
    fees: int
    vat: int = Field(description="In gross, less that in reversals and goodwill refunds")
    earned: int = Field(description="Without VAT")
    deferred: int = Field(description="Without VAT: what is not earned at the month's end, or on `to`")
    goodwill: int
    is_history: bool = Field(description="From before its account's `books_start_on`, and in no voucher")


class RevenueRow(RevenueTotal):
    """The key that `by` names is `none` for the payments that have no such thing. The others are null."""

    plan: str | None = None
    keyword: str | None = None
    campaign: str | None = None
    description: str | None = None
    operator: str | None = None
    msisdn: str | None = None


class Revenue(BaseModel):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")
    timezone: str
    by: By
    every: Every
    rows: list[RevenueRow]
    totals: list[RevenueTotal]


@dataclass(frozen=True)
class RevenueRequest:
    scope: Scope
    by: By = "plan"
    every: Every = "month"

    @cached_property
    def ends(self) -> list[date]:
        """The last day of each row's month or year, as far as the scope goes."""
        months = Month.of(self.scope.first_day).until(self.scope.last_day)
        ends = [month.last_day for month in months[:-1] if self.every == "month" or month.number == 12]
        return [*ends, self.scope.last_day]

    def label(self, place: int) -> str:
        return f"{self.ends[place]:%Y-%m}" if self.every == "month" else str(self.ends[place].year)

    @property
    def header(self) -> list[str]:
        return ["month", self.by, "currency", *FIGURES, "is_history"]


def _bearing_on(runtime: Runtime, tx: Transaction, scope: Scope, keys: Sequence[str]) -> Iterator[Booked]:
    days = scope.first_day, scope.last_day
    return chain(
        booked_on_days(tx, *days, scope.owners, keys),
        unearned_after(tx, scope.first_day - ONE_DAY, scope.owners, keys),
        history(runtime, tx, *days, scope.owners, keys),
    )


def _shares(booked: Booked, first_day: date, ends: Sequence[date]) -> Iterator[tuple[int, ...]]:
    """For each month that they bear on: its place among the `ends`, and what they add to its figures."""
    day, _, _, kind, amount, vat, _, _, period_end, alike, _, is_counted = booked
    gross = reversed_ = fees = goodwill = sold = before = 0
    if day < first_day:
        before, vat = booked.deferred_after(first_day - ONE_DAY), 0
    elif kind == EntryKind.FEE:
        yield bisect_left(ends, day), 0, 0, amount * alike, 0, 0, 0, 0
        return
    elif is_counted:
        amount, sold = amount * alike, booked.sold * alike
        vat *= alike if kind == EntryKind.CHARGE else -alike
        gross, reversed_, goodwill = (
            amount if kind == own else 0 for own in (EntryKind.CHARGE, EntryKind.REVERSAL, EntryKind.GOODWILL)
        )
    else:
        vat = 0
    for place in range(bisect_left(ends, day), len(ends)):
        after = booked.deferred_after(ends[place]) if period_end else 0
        yield place, gross, reversed_, fees, vat, sold + before - after, after, goodwill
        if period_end is None or period_end <= ends[place]:
            break
        gross = reversed_ = goodwill = sold = vat = 0
        before = after


def revenue_frame(runtime: Runtime, tx: Transaction, asked: RevenueRequest) -> "pd.DataFrame":
    """`tx` must be a snapshot. Amounts stay integers throughout."""
    import pandas as pd

    scope, keys = asked.scope, ["month", "currency", "is_history", asked.by]
    shares = (
        (booked.currency, booked.is_history, booked.key[0] or NONE, *share)
        for booked in _bearing_on(runtime, tx, scope, [asked.by])
        for share in _shares(booked, scope.first_day, asked.ends)
    )

    def framed(rows: list[Any]) -> pd.DataFrame:
        numbers = dict.fromkeys(["month", *FIGURES], "int64")
        return pd.DataFrame(rows, columns=[*keys[1:], *numbers]).astype(numbers | {"is_history": "bool"})

    frame = framed([])
    # By donor there are many rows, and then each round takes as many more.
    while rows := list(islice(shares, max(_SUMMED_AT_ONCE, len(frame)))):
        frame = pd.concat([frame, framed(rows)]).groupby(keys, as_index=False)[FIGURES].sum()
    frame = frame.loc[frame[FIGURES].any(axis=1)]
    labels = {place: asked.label(place) for place in frame["month"].unique().tolist()}
    return frame.assign(month=frame["month"].map(labels))[asked.header]


def read_revenue(runtime: Runtime, tx: Transaction, asked: RevenueRequest) -> Revenue:
    frame = revenue_frame(runtime, tx, asked)
    totals = frame.groupby(["month", "currency", "is_history"], as_index=False)[FIGURES].sum()
    return Revenue.model_validate(
        {
            "from": asked.scope.first_day,
            "to": asked.scope.last_day,
            "timezone": runtime.settings.timezone.key,
            "by": asked.by,
            "every": asked.every,
            "rows": frame.to_dict("records"),
            "totals": totals.to_dict("records"),
        }
    )


def revenue_table(runtime: Runtime, tx: Transaction, asked: RevenueRequest) -> ReportTable:
    frame = revenue_frame(runtime, tx, asked)
    marked = frame.assign(is_history=frame["is_history"].map({True: "yes", False: "no"}))
    return table(asked.header, marked.itertuples(index=False, name=None), runtime.settings.timezone)


def shares_of(
    runtime: Runtime, tx: Transaction, asked: RevenueRequest, figure: Figure, **of_the_row: object
) -> Generator[tuple[str, int], None, None]:
    """The payments behind a figure, entry by entry, with what each adds. The scope is the row's own days."""
    scope, place = asked.scope, 1 + FIGURES.index(figure)
    for booked in _bearing_on(runtime, tx, scope, ["payment_id", asked.by]):
        row = {"key": booked.key[1] or NONE, "currency": booked.currency, "is_history": booked.is_history}
        if of_the_row.items() <= row.items():
            for share in _shares(booked, scope.first_day, [scope.last_day]):
                if share[place]:
                    yield booked.key[0], share[place]
