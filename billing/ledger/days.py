"""The days and months that the books are kept in."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator

from billing.errors import InvalidInput

ONE_DAY = timedelta(days=1)


def _written_as_a_day(value: Any) -> Any:
    # Pydantic alone would read a number as seconds since 1970.
    if isinstance(value, str) and re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", value):
        return date.fromisoformat(value)
    if not isinstance(value, date):
        raise ValueError("must be a day, such as 2026-11-30")
    return value


Day = Annotated[date, BeforeValidator(_written_as_a_day)]


@dataclass(frozen=True, order=True)
class Month:
    year: int
    number: int

    @classmethod
    def of(cls, day: date) -> "Month":
        return cls(day.year, day.month)

    @classmethod
    def parse(cls, text: str, field: str = "month") -> "Month":
        match = re.fullmatch(r"(2[0-9]{3})-(0[1-9]|1[0-2])", text)
        if match is None:
            raise InvalidInput(field, "must be a year and a month, such as 2026-11")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02}"

    @property
    def first_day(self) -> date:
        return date(self.year, self.number, 1)

    @property
    def last_day(self) -> date:
        return date(self.year, self.number, calendar.monthrange(self.year, self.number)[1])

    def until(self, day: date) -> list["Month"]:
        """This month, and each later one that has begun by that day."""
        months, month = [], self
        while month.first_day <= day:
            months.append(month)
            month = Month.of(month.last_day + ONE_DAY)
        return months
