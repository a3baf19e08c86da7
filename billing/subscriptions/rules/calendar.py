"""Periods, counted from the anchor: a short month or a late charge moves no later date."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from billing.subscriptions.tables import Interval

_MONTHS = {Interval.MONTHLY: 1, Interval.QUARTERLY: 3, Interval.HALF_YEARLY: 6, Interval.YEARLY: 12}
PER_YEAR: dict[str, int] = {Interval.WEEKLY: 52} | {name: 12 // months for name, months in _MONTHS.items()}
_DAYS = dict(zip(Interval, ((7,), range(28, 32), range(89, 93), range(181, 185), (365, 366)), strict=True))


@dataclass(frozen=True, slots=True)
class Calendar:
    anchor: date
    interval: Interval

    def start_of(self, number: int) -> date:
        """Period 0 starts on the anchor."""
        if self.interval == Interval.WEEKLY:
            return self.anchor + timedelta(weeks=number)
        years, month = divmod(self.anchor.month - 1 + number * _MONTHS[self.interval], 12)
        year, day = self.anchor.year + years, self.anchor.day
        return date(year, month + 1, day if day <= 28 else min(day, monthrange(year, month + 1)[1]))

    def number_of(self, day: date) -> int:
        """The period that the day lies in."""
        if self.interval == Interval.WEEKLY:
            return (day - self.anchor).days // 7
        months = (day.year - self.anchor.year) * 12 + day.month - self.anchor.month
        number = months // _MONTHS[self.interval]
        return number if self.start_of(number) <= day else number - 1

    def start_after(self, day: date) -> date:
        return self.start_of(self.number_of(day) + 1)

    def start_from(self, day: date) -> date:
        """The day itself, if a period starts on it."""
        return self.start_after(day - timedelta(days=1))


@lru_cache(maxsize=4096)  # a run's subscriptions share a few anchors
def period_around(anchor: date, interval: Interval, day: date) -> tuple[date, date]:
    """Its first day, and the next period's."""
    calendar = Calendar(anchor, interval)
    number = calendar.number_of(day)
    return calendar.start_of(number), calendar.start_of(number + 1)


def interval_between(first_day: date, until: date) -> Interval | None:
    """None unless the days are one whole period."""
    days = (until - first_day).days
    return next((interval for interval, lengths in _DAYS.items() if days in lengths), None)
