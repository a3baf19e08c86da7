"""A spreadsheet of members, as the fields of one subscription request a row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import IO, Any

from billing.subscriptions.calendar import Interval
from billing.subscriptions.imports.member_headings import (
    LAYOUT,
    LEFT,
    VOCABULARY,
    interval_named,
    interval_priced_by,
)
from billing.tabular.cells import EMPTY
from billing.tabular.columns import Hints, Layout
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.meanings import read_meanings
from billing.tabular.reading import read_table
from billing.tabular.table import Row
from billing.tabular.vocabulary import IGNORE

_NOT_OF_A_REQUEST = ("status", "interval_count")


@dataclass(frozen=True)
class Member:
    index: int
    row: int
    fields: dict[str, Any]
    """Those of a subscription request that the row has a value for."""
    currency: str | None
    """As it is written beside the amount."""
    has_left: bool = False
    """The file itself says that this member is not to be charged. Only `msisdn` is sure to be there."""


class MemberFile:
    def __init__(self, file: IO[bytes], zone: tzinfo, hints: Hints, region: str, has_plan: bool) -> None:
        self._columns = [
            replace(column, required=False) if has_plan and column.spared_by else column
            for column in LAYOUT.columns
        ]
        self._table, self._hints = (
            read_table(file, Layout(tuple(self._columns)), zone, hints, region=region),
            hints,
        )
        self._meanings = read_meanings(self._table, VOCABULARY, hints, region)
        self.passed_over = self._table.passed_over.sentences()
        """A sentence for each column, sheet, section and row that was not read."""

    def batches(self) -> Iterator[list[Member]]:
        return (
            [self._member(row) for row in batch if self._meanings[row.index] != IGNORE]
            for batch in self._table.batches()
        )

    def refusal(self, member: Member, field: str, problem: str) -> UnreadableFile:
        return self._table.refusal(member.index, field, problem)

    def _member(self, row: Row) -> Member:
        fields = {
            name: value
            for name, value in row.values.items()
            if value is not None and name not in _NOT_OF_A_REQUEST
        }
        money, has_left = row["amount"], self._meanings[row.index] == LEFT
        if money:
            fields["amount"] = money.amount
        if "interval" in fields:
            try:
                fields["interval"] = self._interval(row)
            except UnreadableFile:
                if not has_left:
                    raise
                del fields["interval"]
        for column in () if has_left else self._columns:
            if column.required and column.name not in fields and column.spared_by not in fields:
                raise self._table.refusal(row.index, column.name, EMPTY)
        return Member(row.index, row.number, fields, money.currency if money else None, has_left)

    def _interval(self, row: Row) -> Interval:
        text, count = row["interval"], row["interval_count"] or "1"
        times = int(count) if count.isascii() and count.isdigit() else 0
        name = interval_named(self._hints.meaning_of(text) or text, times)
        if name not in list(Interval):
            choices = ", ".join(Interval)
            if times != 1 and interval_named(text):
                raise self._table.refusal(
                    row.index, "interval_count", f"{shown(count)} times {shown(text)} is not one of {choices}"
                )
            option = shown(f"{text}=monthly", 200)
            problem = f"must be one of {choices}; if {shown(text)} is, say which, as in --meaning {option}"
            raise self._table.refusal(row.index, "interval", problem)
        heading = self._table.part_of(row.index).headings.get("amount", "")
        if "amount" not in self._hints.columns and interval_priced_by(heading) not in (None, name):
            option = shown(f"amount={heading}", 200)
            problem = f"is not a {name} price; if it is what each charge takes, say so with --column {option}"
            raise self._table.refusal(row.index, "amount", problem)
        return Interval(name)
