"""A statement's lines, read from its file. They are kept as columns, since there can be millions."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, tzinfo
from itertools import compress, count, repeat
from operator import attrgetter, is_
from typing import IO

from billing.gateways.protocol import Capabilities
from billing.tabular.amounts import CURRENCY_MARKS, KRONER
from billing.tabular.columns import Hints
from billing.tabular.errors import shown
from billing.tabular.headings import folded
from billing.tabular.reading import read_table
from billing.tabular.table import Table
from reconciler.statements.read.headings import LAYOUT, TYPE_WORDS
from reconciler.statements.tables import LineType

_CROWNS = ("NOK", "SEK", "DKK")


def currency_fits(stated: str | None, currency: str) -> bool:
    return stated is None or stated == currency or (stated == KRONER and currency in _CROWNS)


@dataclass
class Lines:
    table: Table
    references: list[str | None]
    """Our id if the line has it, or else the gateway's."""
    types: list[LineType]
    amounts: list[int]
    """Negative for a reversal."""
    currencies: list[str | None]
    """None or `KRONER` where the file leaves it to the payment."""
    fees: list[int | None]
    """Positive where the gateway keeps it."""
    days: list[date]
    first_day: date | None
    last_day: date | None

    def __len__(self) -> int:
        return len(self.amounts)

    def ids_of(self, index: int) -> list[str]:
        given = (self.references[index], self.table.columns["gateway_id"][index])
        return [reference.removeprefix("-") for reference in given if reference]

    def number_of(self, index: int) -> str | None:
        number: str | None = self.table.columns["msisdn"][index]
        return number


def read_lines(file: IO[bytes], account: Capabilities, zone: tzinfo, hints: Hints) -> Lines:
    table = read_table(file, LAYOUT, zone, hints, region=account.region, check_totals=False)
    references, days = _references(table), table.columns["date"]
    amounts = list(map(attrgetter("amount"), table.columns["amount"]))
    types = _types(table, references, amounts)
    fees = _fees(table, types, amounts)
    for index in compress(count(), map(is_, types, repeat(LineType.REVERSAL))):
        amounts[index] = -abs(amounts[index])
        references[index] = (references[index] or "").removeprefix("-") or None
    covered = set(days)
    first_day, last_day = min(covered, default=None), max(covered, default=None)
    lines = Lines(table, references, types, amounts, _currencies(table), fees, days, first_day, last_day)
    table.check_totals("amount", _ways_to_add(lines, lines.amounts, lines.fees))
    if table.totals:
        written = [fee.amount if fee else 0 for fee in table.columns["fee"]]
        table.check_totals("fee", _ways_to_add(lines, written, [None] * len(lines)))
    return lines


def _references(table: Table) -> list[str | None]:
    references: list[str | None] = table.columns["id"]
    if all(references):
        return references
    for index, gateway_id in enumerate(table.columns["gateway_id"]):
        if references[index] in (None, "-"):
            references[index] = None if gateway_id == "-" else gateway_id
        if references[index] is None and table.columns["msisdn"][index] is None:
            raise table.refusal(
                index, None, "has neither an id nor a phone number; add one, or remove the row"
            )
    return references


def _types(table: Table, references: list[str | None], amounts: list[int]) -> list[LineType]:
    charge, reversal = LineType.CHARGE, LineType.REVERSAL
    types = [
        reversal if amount < 0 or (reference and reference[0] == "-" != reference) else charge
        for reference, amount in zip(references, amounts, strict=True)
    ]
    for name in ("type", "status"):
        if name not in table.headings:
            continue
        meanings = {word: TYPE_WORDS.get(folded(word)) for word in set(table.columns[name]) if word}
        for index, word in enumerate(table.columns[name]):
            meaning = meanings[word] if word else charge
            if meaning is None and types[index] is charge:
                problem = (
                    "is not known to mean charge, reversal or failed; reword it, or leave the column out"
                )
                raise table.refusal(index, name, f"{shown(word)} {problem}")
            if meaning and meaning is not charge:
                types[index] = meaning
    return types


def _fees(table: Table, types: list[LineType], written_amounts: list[int]) -> list[int | None]:
    """Some statements write a fee as a deduction, and some write a reversal's figures without a minus."""
    if "fee" not in table.headings:
        return [None] * len(table)
    written = table.columns["fee"]
    on_charges = sum(
        fee.amount for fee, kind in zip(written, types, strict=True) if fee and kind is LineType.CHARGE
    )
    sign = -1 if on_charges < 0 else 1
    return [
        fee and fee.amount * (-sign if kind is LineType.REVERSAL and amount > 0 else sign)
        for fee, kind, amount in zip(written, types, written_amounts, strict=True)
    ]


def _currencies(table: Table) -> list[str | None]:
    marks = list(map(attrgetter("currency"), table.columns["amount"]))
    words = table.columns["currency"]
    if "currency" not in table.headings:
        return marks
    meanings = {}
    for word, mark in dict.fromkeys(zip(words, marks, strict=True)):
        stated = word and CURRENCY_MARKS.get(word.lower().rstrip("."), word.upper())
        if stated and stated != KRONER and not re.fullmatch("[A-Z]{3}", stated):
            problem = f"{shown(word)} is not a currency; write a code such as NOK or EUR"
        elif stated and mark and not (currency_fits(mark, stated) or currency_fits(stated, mark)):
            problem = f"says {stated}, but the amount is marked {mark}; correct one of them"
        else:
            meanings[word, mark] = min(filter(None, (stated, mark)), default=None)  # a code sorts first
            continue
        raise table.refusal(list(zip(words, marks, strict=True)).index((word, mark)), "currency", problem)
    return list(map(meanings.__getitem__, zip(words, marks, strict=True)))


def _ways_to_add(lines: Lines, figures: list[int], deductions: list[int | None]) -> Iterator[list[int]]:
    """A total may cover one currency, and be net, net of fees, the charges alone or the reversals alone."""
    weights = ((1, 1, 0), (1, 0, 0), (0, 1, 0), (0, -1, 0), (1, -1, 0), (1, 1, -1), (0, 0, 1), (0, 0, -1))
    stated = [currency for currency, _ in Counter(lines.currencies).most_common(10)]
    for charges, reversals, fees in weights:
        by_type = {LineType.CHARGE: charges, LineType.REVERSAL: reversals, LineType.FAILED: 0}
        for only in stated:
            yield [
                figure * by_type[kind] + (deduction or 0) * fees if currency == only else 0
                for figure, kind, deduction, currency in zip(
                    figures, lines.types, deductions, lines.currencies, strict=True
                )
            ]
