"""What matching found, and the rows and figures that follow from it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import chain, compress
from typing import Any

from billing.sentences import Sum, say
from billing.tabular.batches import are_all_same
from reconciler.statements.match.outcome_of_line import Line
from reconciler.statements.read.lines import Lines
from reconciler.statements.tables import LineOutcome, LineType, Statement, StatementLine, charges_of

_STORED_AS_JUDGED = [name for name in Line.__slots__ if name not in ("id", "explained")]


class MatchResult:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        # One place a line. A line that is not in `judged` is matched, or else a repeat of a matched one.
        self.payment_ids: list[str | None] = [None] * len(lines)
        self.our_fees: list[int | None] = [None] * len(lines)
        self.repeats = bytearray(len(lines))
        self.adopted = bytearray(len(lines))
        """The charges that become payments. One that is alone with its id is not judged."""
        self.adopted_numbers: list[str | None] = []
        self.books_start_on: date | None = None
        self.judged: dict[int, Line] = {}
        self.missing: list[Line] = []
        self.other_accounts: Counter[str] = Counter()
        self.explained: dict[int, bool] = {}
        """The earlier lines that this statement explains, and whether it replaces them."""

    def unjudged(self, index: int) -> Line:
        lines = self.lines
        currency = lines.currencies[index] or ""
        stated = (lines.amounts[index], lines.fees[index], lines.references[index])
        return Line(lines.types[index], lines.days[index], currency, *stated)

    @contextmanager
    def noting_explanations(self, earlier: Sequence[Line]) -> Iterator[None]:
        unexplained = [line for line in earlier if not line.explained]
        yield
        self.explained |= {line.id: line.replaced for line in unexplained if line.explained and line.id}

    def figures(self) -> dict[str, Any]:
        """The columns of the `Statement` that matching gives."""
        outcomes = Counter(line.outcome for line in chain(self.judged.values(), self.missing))
        repeats = self.repeats.count(True)
        outcomes[LineOutcome.DUPLICATE] += repeats
        outcomes[LineOutcome.MATCHED] += len(self.lines) - len(self.judged) - repeats
        return {
            "lines": len(self.lines),
            "summary": {outcome.value: outcomes[outcome] for outcome in LineOutcome},
            "already_counted": repeats
            + sum(
                not line.counted and line.outcome == LineOutcome.DUPLICATE for line in self.judged.values()
            ),
            "fee_differences": sum(line.fee_differs for line in self.judged.values())
            + sum(1 for _ in self._ticked_with_another_fee()),
            "totals": self._totals(),
            "other_accounts": dict(self.other_accounts),
            "adopted": self.adopted.count(True),
            "adopted_amounts": self._adopted_amounts(),
        }

    def _adopted_amounts(self) -> dict[str | None, int]:
        sums: Counter[str | None] = Counter()
        for index in compress(range(len(self.lines)), self.adopted) if True in self.adopted else ():
            sums[self.lines.currencies[index]] += self.lines.amounts[index]
        return dict(sums)

    def rows(self, statement: Statement) -> Iterator[StatementLine]:
        """Adopted charges go by number, so that a batch of them writes to few pages of the indexes."""
        places = range(len(self.lines))
        adopted = sorted(compress(places, self.adopted), key=lambda index: self.adopted_numbers[index] or "")
        for index in chain(adopted, (index for index in places if not self.adopted[index])):
            yield self._row(statement, index)
        yield from self._missing_rows(statement)

    def differing_rows(self, statement: Statement) -> Iterator[StatementLine]:
        """Other outcomes first, then the lines where only the fee differs."""
        unmatched = sorted(
            i for i, line in self.judged.items() if line.counted and line.outcome != LineOutcome.MATCHED
        )
        yield from (self._row(statement, index) for index in unmatched)
        yield from self._missing_rows(statement)
        for index, line in sorted(self.judged.items()):
            if line.outcome == LineOutcome.MATCHED and line.fee_differs:
                yield self._row(statement, index)
        yield from (self._row(statement, index) for index in self._ticked_with_another_fee())

    def _ticked_with_another_fee(self) -> Iterator[int]:
        if "fee" in self.lines.table.headings:
            for index, (fee, ours) in enumerate(zip(self.lines.fees, self.our_fees, strict=True)):
                if fee != ours and fee is not None and ours is not None and index not in self.judged:
                    yield index

    def _totals(self) -> list[dict[str, Any]]:
        lines = self.lines
        totals: dict[str | None, dict[str, Any]] = {}
        alike: Mapping[tuple[str | None, LineType, int, int | None], int]
        if are_all_same(lines.currencies) and are_all_same(lines.types):  # then they add up as one line
            sums = sum(map(abs, lines.amounts)), sum(filter(None, lines.fees))
            alike = {(lines.currencies[0], lines.types[0], *sums): 1}
        else:
            alike = Counter(zip(lines.currencies, lines.types, lines.amounts, lines.fees, strict=True))
        for (currency, line_type, amount, fee), count in alike.items():
            total = totals.setdefault(currency, {"currency": currency, "gross": 0, "reversed": 0, "fees": 0})
            total["fees"] += (fee or 0) * count
            if line_type is not LineType.FAILED:
                total["gross" if line_type is LineType.CHARGE else "reversed"] += abs(amount) * count
        return [totals[currency] for currency in sorted(totals, key=str)]

    def _row(self, statement: Statement, index: int) -> StatementLine:
        line = self.judged.get(index)
        if line is None:
            line = self.unjudged(index)
            line.payment_id = self.payment_ids[index]
            if self.repeats[index]:
                line.mark_as_repeat()
            else:
                line.our_amount, line.our_fee = line.amount, self.our_fees[index]
        table = self.lines.table
        row = stored_line(statement, line, sheet=table.part_of(index).sheet, row=table.numbers[index])
        if self.adopted[index]:
            ids = self.lines.ids_of(index)
            row.gateway_ref = ids[-1] if len(set(ids)) > 1 else None
            row.msisdn, row.due_for = self.adopted_numbers[index], charges_of(statement)
            row.adopts = row.is_evidence = True
            row.counted = not (self.books_start_on and row.day < self.books_start_on)
        return row

    def _missing_rows(self, statement: Statement) -> Iterator[StatementLine]:
        return (stored_line(statement, line, amount=None) for line in self.missing)


def stored_line(statement: Statement, line: Line, **columns: Any) -> StatementLine:
    unmatched = line.counted and line.outcome != LineOutcome.MATCHED
    values = {name: getattr(line, name) for name in _STORED_AS_JUDGED}
    if line.fee_differs:
        theirs, ours = (Sum(fee or 0, line.currency) for fee in (line.fee, line.our_fee))
        fees = say("The fee is {theirs}, where ours is {ours}.", theirs=theirs, ours=ours)
        values["detail"] = say("{first} {last}", first=say(line.detail), last=fees) if line.detail else fees
    return StatementLine(
        statement_id=statement.id,
        merchant=statement.merchant,
        gateway=statement.gateway,
        differs=unmatched or line.fee_differs,
        explained_by=statement.id if line.explained else None,
        due_for=statement.id if unmatched or line.is_evidence or line.adopts else None,
        **values | columns,
    )
