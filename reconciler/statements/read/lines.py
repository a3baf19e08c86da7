"""A statement's lines, read from its file. They are kept as columns, since there can be millions."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, tzinfo
from itertools import compress, count, repeat
from operator import attrgetter, is_
from typing import IO, cast

from billing.gateways.protocol import Capabilities
from billing.sentences import say
from billing.tabular.amounts import CURRENCY_MARKS, KRONER, Money, currency_fits
from billing.tabular.batches import are_all_same
from billing.tabular.cells import EMPTY
from billing.tabular.columns import Hints
from billing.tabular.errors import shown
from billing.tabular.meanings import read_meanings
from billing.tabular.reading import read_table
from billing.tabular.table import Table
from billing.tabular.vocabulary import IGNORE
from reconciler.statements.read.headings import LAYOUT, VOCABULARY
from reconciler.statements.tables import LineType

_AMOUNT = attrgetter("amount")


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
    meanings = read_meanings(table, VOCABULARY, hints, account.region, _by_sign(table))
    _pass_over_an_unlabelled_total(table, meanings)
    _check_totals(table, meanings)
    types = _one_row_a_line(table, meanings)
    references, days = _references(table), table.columns["date"]
    amounts = list(map(_AMOUNT, table.columns["amount"]))
    fees = _fees(table, types, amounts)
    for index in compress(count(), map(is_, types, repeat(LineType.REVERSAL))):
        amounts[index] = -abs(amounts[index])
        references[index] = (references[index] or "").removeprefix("-") or None
    covered = set(days)
    first_day, last_day = min(covered, default=None), max(covered, default=None)
    return Lines(table, references, types, amounts, _currencies(table), fees, days, first_day, last_day)


def _by_sign(table: Table) -> list[str]:
    """A row with money out and none in is given that as a negative amount."""
    amounts, charge, reversal = table.columns["amount"], LineType.CHARGE, LineType.REVERSAL
    if "refunded" in table.headings:
        for index, refund in enumerate(table.columns["refunded"]):
            if refund and refund.amount and not (amounts[index] and amounts[index].amount):
                amounts[index] = refund._replace(amount=-abs(refund.amount))
    ids = table.columns["id"]
    if all(ids) and all(amounts) and min(ids, default="") >= "." and min(map(_AMOUNT, amounts)) >= 0:
        return [charge] * len(table)  # no id begins with a minus, which sorts before the full stop
    if not all(ids):
        ids = [
            own if own and own != "-" else other
            for own, other in zip(ids, table.columns["gateway_id"], strict=True)
        ]
    return [
        reversal if (money and money.amount < 0) or (id_ and id_[0] == "-" != id_) else charge
        for id_, money in zip(ids, amounts, strict=True)
    ]


def _pass_over_an_unlabelled_total(table: Table, meanings: list[str]) -> None:
    """In a language that we do not know: a last row that is the sum of the others, with a word for an id."""
    ids, amounts = table.columns["id"], table.columns["amount"]
    is_a_word = (
        len(table) > 2 and (ids[-1] or "").replace(" ", "").isalpha() and not (ids[0] or "a").isalpha()
    )
    if (
        is_a_word
        and amounts[-1]
        and amounts[-1].amount == sum(money.amount for money in amounts[:-1] if money)
    ):
        meanings[-1] = IGNORE
        table.pass_over(len(table) - 1, "totals")


def _one_row_a_line(table: Table, meanings: list[str]) -> list[LineType]:
    """Drops the rows that are no lines, and doubles those that have both a sale and its refund."""
    if "refunded" in table.headings or IGNORE in set(meanings):
        ids, refunds = table.columns["id"], table.columns["refunded"]
        listed = {
            (id_ or "").removeprefix("-")
            for id_, meaning in zip(ids, meanings, strict=True)
            if meaning is LineType.REVERSAL
        }
        kept: list[tuple[int, Money | None]] = []
        for index, (meaning, refund) in enumerate(zip(meanings, refunds, strict=True)):
            kept += [(index, None)] * (meaning != IGNORE)
            if meaning is LineType.CHARGE and refund and refund.amount and ids[index] not in listed:
                kept.append((index, refund))
        table.keep([index for index, _ in kept])
        meanings = [LineType.REVERSAL if refund else meanings[index] for index, refund in kept]
        for index, (_, refund) in enumerate(kept):
            if refund:
                table.columns["amount"][index], table.columns["fee"][index] = refund, None
    if not all(table.columns["amount"]):
        raise table.refusal(table.columns["amount"].index(None), "amount", EMPTY)
    return cast(list[LineType], meanings)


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


def _fees(table: Table, types: Sequence[str], written_amounts: list[int]) -> list[int | None]:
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
    marks = [money and money.currency for money in table.columns["amount"]]
    words = table.columns["currency"]
    if "currency" not in table.headings:
        return marks
    meanings, are_alike = {}, are_all_same(words) and are_all_same(marks)
    for word, mark in [(words[0], marks[0])] if are_alike else dict.fromkeys(zip(words, marks, strict=True)):
        stated = word and CURRENCY_MARKS.get(word.lower().rstrip("."), word.upper())
        if stated and stated != KRONER and not re.fullmatch("[A-Z]{3}", stated):
            problem = say("{word} is not a currency; write a code such as NOK or EUR", word=shown(word))
        elif stated and mark and not (currency_fits(mark, stated) or currency_fits(stated, mark)):
            problem = say(
                "says {stated}, but the amount is marked {mark}; correct one of them",
                stated=stated,
                mark=mark,
            )
        else:
            meanings[word, mark] = min(filter(None, (stated, mark)), default=None)  # a code sorts first
            continue
        raise table.refusal(list(zip(words, marks, strict=True)).index((word, mark)), "currency", problem)
    if are_alike:
        return list(meanings.values()) * len(table)
    return list(map(meanings.__getitem__, zip(words, marks, strict=True)))


def _check_totals(table: Table, meanings: Sequence[str]) -> None:
    if not table.totals:
        return
    written = {
        name: [money.amount if money else 0 for money in table.columns[name]] for name in ("amount", "fee")
    }
    amounts = [
        -abs(amount) if meaning is LineType.REVERSAL else amount
        for amount, meaning in zip(written["amount"], meanings, strict=True)
    ]
    fees, currencies = _fees(table, meanings, written["amount"]), _currencies(table)
    table.check_totals("amount", _ways_to_add(meanings, currencies, amounts, fees))
    table.check_totals("fee", _ways_to_add(meanings, currencies, written["fee"], [None] * len(table)))
    table.check_totals("refunded")


def _ways_to_add(
    meanings: Sequence[str], currencies: list[str | None], figures: list[int], deductions: list[int | None]
) -> Iterator[list[int]]:
    """A total may cover one currency, and be net, net of fees, the charges alone or the reversals alone."""
    weights = ((1, 1, 0), (1, 0, 0), (0, 1, 0), (0, -1, 0), (1, -1, 0), (1, 1, -1), (0, 0, 1), (0, 0, -1))
    stated = [currency for currency, _ in Counter(currencies).most_common(10)]
    for charges, reversals, fees in weights:
        by_type: dict[str, int] = {LineType.CHARGE: charges, LineType.REVERSAL: reversals}
        for only in stated:
            yield [
                figure * by_type.get(kind, 0) + (deduction or 0) * fees if currency == only else 0
                for figure, kind, deduction, currency in zip(
                    figures, meanings, deductions, currencies, strict=True
                )
            ]
