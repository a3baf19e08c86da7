"""Amounts, with whatever signs, separators and currency marks they are written."""

import re
from decimal import Decimal
from typing import NamedTuple

from billing.money import to_minor
from billing.tabular.columns import Ambiguous, Cell
from billing.tabular.errors import BadCell

KRONER = "kr"
"""Stands for NOK, SEK or DKK."""

CURRENCY_MARKS = {
    **{code.lower(): code for code in ("NOK", "SEK", "DKK", "EUR", "USD", "GBP", "CHF")},
    **dict.fromkeys(("kroner", "kronor", "kr"), KRONER),
    **dict.fromkeys(("euroa", "euros", "euro", "€"), "EUR"),
    **{"nkr": "NOK", "skr": "SEK", "dkr": "DKK", "$": "USD", "£": "GBP"},
}
_LARGEST = 10**12
_MARK = re.compile(f"({'|'.join(map(re.escape, sorted(CURRENCY_MARKS, key=len, reverse=True)))})\\.?")
_SPELLINGS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u2019": "'"})
_NO_DECIMALS = re.compile(r"(?<=[0-9])[,.:]--?(?= ?\)?$)")
_SIGNED = re.compile(r"(?P<before>[-+(]?) ?(?P<number>[0-9.,][0-9.,' ]*?) ?(?P<after>[-)]?)")
_SCIENTIFIC = re.compile(r"[-+]?[0-9][.,]([0-9]{1,20})e([-+]?[0-9]{1,2})")
_SIGNS = {("", ""): 1, ("+", ""): 1, ("-", ""): -1, ("", "-"): -1, ("(", ")"): -1}
_NUMBERS = {
    point: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([{group}' ])[0-9]{{3}}(?:\2[0-9]{{3}})*)(?:[{point}]([0-9]+))?"
    )
    for point, group in (",.", ".,")
}
_CROWNS = ("NOK", "SEK", "DKK")
_NOT_AN_AMOUNT = "is not an amount; write it like 1234.50 or 1234,50"


class Money(NamedTuple):
    amount: int
    """In minor units, with its sign."""
    currency: str | None = None
    """What the cell or its heading is marked with: a code, or `KRONER`."""


class AmountParser:
    def __init__(self, currency: str | None = None, in_minor_units: bool = False) -> None:
        self._currency, self._unit = currency, 100 if in_minor_units else 1
        self.conventions: set[str] = set()
        """The decimal marks that the column has shown."""

    def __call__(self, cell: Cell) -> Money | Ambiguous:
        if isinstance(cell, int | float):
            # A spreadsheet keeps 15 digits, and its sums leave binary noise far below an øre.
            return _money(Decimal(f"{round(cell, 8):.15g}") / self._unit, self._currency)
        text = " ".join(str(cell).lower().translate(_SPELLINGS).split())
        # Only where the digits reach down to the øre, since a spreadsheet rounds what it shows this way.
        if (found := _SCIENTIFIC.fullmatch(text)) and len(found[1]) >= int(found[2]) + 2:
            return _money(Decimal(text.replace(",", ".")) / self._unit, self._currency)
        marks = {CURRENCY_MARKS[mark] for mark in _MARK.findall(text)}
        currency = min(marks, default=self._currency)  # a code sorts before `KRONER`
        number, is_whole = _NO_DECIMALS.subn("", " ".join(_MARK.sub(" ", text).split()))
        signed = _SIGNED.fullmatch(number)
        sign = signed and _SIGNS.get((signed["before"], signed["after"]))
        if not signed or not sign or len(marks - {KRONER}) > 1 or len(text) > 60:
            raise BadCell(_NOT_AN_AMOUNT)
        numbers = {
            point: sign * Decimal(f"{re.sub('[^0-9]', '', found[1])}.{found[3] or 0}") / self._unit
            for point, pattern in _NUMBERS.items()
            if (found := pattern.fullmatch(signed["number"])) and not (is_whole and len(found[3] or "") == 3)
        }
        if not numbers:
            raise BadCell(_NOT_AN_AMOUNT)
        if len(set(numbers.values())) > 1:
            problem = "may have a decimal mark or a thousands separator; write it with two decimals"
            readings = {point: _money_or_problem(number, currency) for point, number in numbers.items()}
            return Ambiguous(str(cell), readings, problem)
        if len(numbers) == 1:
            self.conventions.update(numbers)
        return _money(numbers.popitem()[1], currency)


def _money(major: Decimal, currency: str | None) -> Money:
    if not major.is_finite() or abs(major) * 100 > _LARGEST:
        raise BadCell("is too large to be an amount; check that this is the right column")
    try:
        return Money(to_minor(major), currency)
    except ValueError:
        raise BadCell("has more than two decimals, or a fraction of an øre; round it") from None


def _money_or_problem(major: Decimal, currency: str | None) -> Money | BadCell:
    try:
        return _money(major, currency)
    except BadCell as problem:
        return problem


def currency_fits(stated: str | None, currency: str) -> bool:
    return stated is None or stated == currency or (stated == KRONER and currency in _CROWNS)
