"""One language's texts, numbers and dates."""

import re
from contextlib import suppress
from datetime import date
from decimal import Decimal
from enum import StrEnum

from babel import Locale
from babel.dates import format_date
from babel.numbers import format_decimal, format_percent, get_decimal_symbol

from billing.money import to_major
from billing.sentences import Sentence, Sum, Term
from billing.settings.books import LanguageCode
from reports.translation.catalogue import catalogue_of, patterns_of

_SPACE = "\N{NO-BREAK SPACE}"
_DAYS = {"en": ("d MMM y", "d MMM"), "nb": ("d. MMM y", "d. MMM")}
_STORED_AMOUNT = re.compile(r"(-?\d[\d,]{0,24}\.\d\d)(?: ([A-Z]{3}))?")
_LONGEST_MATCHED = 400
"""Longer than any sentence of ours. It bounds the work that a pattern can be put to."""


class Language:
    def __init__(self, code: LanguageCode) -> None:
        self.code = code
        self._catalogue, self._locale = catalogue_of(code), Locale(code)

    def gettext(self, english: str, /, **values: object) -> str:
        text = self._catalogue.texts.get(english, english)
        return text.format(**values) if values else text

    def ngettext(self, one: str, many: str, count: int, /, **values: object) -> str:
        return self.gettext(one if count == 1 else many, count=self.number(count), **values)

    def name_of(self, code: str) -> str | None:
        """None in English, where a code reads well enough, and for a code that is not known."""
        return self._catalogue.codes.get(code)

    def term(self, code: str) -> str:
        """A code in the middle of a sentence."""
        name = self.name_of(code)
        return name[:1].lower() + name[1:] if name else code

    def told(self, english: str) -> str:
        """A sentence that was written, and perhaps stored, in English. One that is not known is kept."""
        if isinstance(english, Sentence) and english.values and self.code != "en":
            return self.gettext(
                english.code, **{name: self._shown(value) for name, value in english.values.items()}
            )
        if known := self._catalogue.texts.get(english):
            return known
        if len(english) <= _LONGEST_MATCHED:
            for pattern, text in patterns_of(self.code):
                if found := pattern.fullmatch(english):
                    return text.format(
                        **{name: self._value(name, found[name]) for name in pattern.groupindex}
                    )
        return english

    def _shown(self, value: object) -> str:
        match value:
            case Sentence():
                return self.told(value)
            case Sum():
                return self.money(*value)
            case StrEnum() | Term():
                return self.term(value)
            case date() if type(value) is date:
                return self.stored_day(value)
        return str(value)

    def _value(self, placeholder: str, value: str) -> str:
        """The placeholder's name says what it holds. Any other, such as a file's name, is left alone."""
        kind = placeholder.rstrip("0123456789")
        if kind == "amount" and (found := _STORED_AMOUNT.fullmatch(value)):
            return self.money(int(re.sub("[,.]", "", found[1])), found[2] or "")
        readers = {"sentence": self.told, "code": self.term, "day": self.stored_day}
        return readers[kind](value) if kind in readers else value

    def number(self, count: int) -> str:
        return format_decimal(count, locale=self._locale)

    def money(self, amount: int, currency: str = "") -> str:
        figure = format_decimal(to_major(amount), "#,##0.00", self._locale)
        return f"{figure}{_SPACE}{currency}" if currency else figure

    def percent(self, share: float) -> str:
        return format_percent(
            share, self._locale.percent_formats[None].pattern.replace("0", "0.0"), self._locale
        )

    def rate(self, percent: str) -> str:
        """With just the decimals that it has."""
        return format_percent(Decimal(percent) / 100, locale=self._locale, decimal_quantization=False)

    def decimal(self, figure: str) -> str:
        return figure.replace(".", get_decimal_symbol(self._locale))

    def day(self, day: date, with_year: bool = True) -> str:
        return format_date(day, _DAYS[self.code][not with_year], self._locale).replace(" ", _SPACE)

    def stored_day(self, day: date | str) -> str:
        """Where English has 2027-01-31."""
        if self.code != "en":
            with suppress(ValueError):
                return format_date(date.fromisoformat(str(day)), "short", self._locale)
        return str(day)

    def month(self, day: date) -> str:
        return format_date(day, "MMMM y", self._locale)
