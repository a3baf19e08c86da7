"""A spreadsheet of members, as the fields of one subscription request a row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import repeat
from typing import IO, Any, NamedTuple

from billing.chunks import in_chunks
from billing.subscriptions.imports.member_headings import (
    LAYOUT,
    LEFT,
    VOCABULARY,
    interval_named,
    interval_priced_by,
)
from billing.subscriptions.tables import Interval
from billing.tabular.cells import EMPTY
from billing.tabular.columns import Hints, Layout
from billing.tabular.errors import UnreadableFile, shown
from billing.tabular.meanings import read_meanings
from billing.tabular.reading import read_table
from billing.tabular.table import TableRow
from billing.tabular.vocabulary import IGNORE

_TERMS_REMEMBERED = 10_000
_NOT_OF_A_REQUEST = ("status", "interval_count")
_WHO = ("msisdn", "reference")


@dataclass(frozen=True, eq=False)
class MemberTerms:
    """All that a row says but who it is about. Rows that say the same share one, so it is checked once."""

    fields: dict[str, Any]
    currency: str | None
    """As it is written beside the amount."""
    has_left: bool
    """The file itself says that this member is not to be charged. Then any field may be missing."""


class Member(NamedTuple):
    place: int
    row: int
    msisdn: str
    reference: str | None
    terms: MemberTerms

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a subscription request that the row has a value for."""
        return self.terms.fields | {name: value for name in _WHO if (value := getattr(self, name))}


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
        self._terms: dict[tuple[object, ...], MemberTerms] = {}
        self.passed_over = self._table.passed_over.sentences()
        """A sentence for each column, sheet, section and row that was not read."""

    def batches(self) -> Iterator[list[Member]]:
        return map(self._members, in_chunks(range(len(self._table))))

    def refusal(self, member: Member, field: str, problem: str) -> UnreadableFile:
        return self._table.refusal(member.place, field, problem)

    def _members(self, places: Sequence[int]) -> list[Member]:
        table, span = self._table, slice(places[0], places[-1] + 1)
        numbers, references = (table.columns[name][span] for name in _WHO)
        said = zip(
            self._meanings[span],
            (part.start for part in map(table.part_of, places)) if table.parts[1:] else repeat(0),
            *(
                table.columns[name][span]
                for name in table.headings
                if name in table.columns and name not in _WHO
            ),
            strict=False,
        )
        return [
            Member(place, row, msisdn, reference, self._terms.get(key) or self._read_terms(place, key))
            for place, row, msisdn, reference, key in zip(
                places, table.numbers[span], numbers, references, said, strict=True
            )
            if key[0] != IGNORE
        ]

    def _read_terms(self, index: int, key: tuple[object, ...]) -> MemberTerms:
        row = self._table.row(index)
        fields = {
            name: value
            for name, value in row.values.items()
            if value is not None and name not in _NOT_OF_A_REQUEST
        }
        money, has_left = row["amount"], self._meanings[index] == LEFT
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
                raise self._table.refusal(index, column.name, EMPTY)
        shared = {name: value for name, value in fields.items() if name not in _WHO}
        terms = MemberTerms(shared, money.currency if money else None, has_left)
        if len(self._terms) >= _TERMS_REMEMBERED:
            self._terms.clear()
        self._terms[key] = terms
        return terms

    def _interval(self, row: TableRow) -> Interval:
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
