"""One language's texts, numbers and dates."""

from contextlib import suppress
from datetime import date
from decimal import Decimal
from enum import StrEnum

from babel import Locale
from babel.dates import format_date
from babel.numbers import format_decimal, format_percent, get_decimal_symbol

from billing.money import to_major
from billing.sentences import Count, Sentence, Sum, Term
from billing.settings.books import LanguageCode
from reports.translation.catalogue import catalogue_of

_SPACE = "\N{NO-BREAK SPACE}"
_DAYS = {"en": ("d MMM y", "d MMM"), "nb": ("d. MMM y", "d. MMM")}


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
        """A `Sentence` by its code, and a plain text as its own code. One that is not known is kept."""
        if isinstance(english, Sentence) and english.values and self.code != "en":
            return self.gettext(
                english.code, **{name: self._shown(value) for name, value in english.values.items()}
            )
        return self._catalogue.texts.get(english, english)

    def _shown(self, value: object) -> str:
        match value:
            case Sentence():
                return self.told(value)
            case Sum():
                return self.money(*value)
            case Count():
                return self.number(int(value))
            case StrEnum() | Term():
                return self.term(value)
            case date() if type(value) is date:
                return self.stored_day(value)
        return str(value)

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
