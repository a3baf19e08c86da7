"""What a report covers."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from billing.clock import start_of_day
from billing.errors import InvalidInput
from billing.store.records import Record
from billing.store.transaction import Condition


@dataclass(frozen=True)
class Scope:
    """Local days, both included."""

    first_day: date
    last_day: date
    merchant: str | None = None
    gateway: str | None = None

    def __post_init__(self) -> None:
        for field, day in (("from", self.first_day), ("to", self.last_day)):
            if not 1900 <= day.year <= 2999:
                raise InvalidInput(field, "must be in the years 1900 to 2999")
        if self.last_day < self.first_day:
            raise InvalidInput("to", "is before from")

    def owner(self, model: type[Record]) -> list[Condition]:
        wanted = {"merchant": self.merchant, "gateway": self.gateway}
        return [model.c[name] == value for name, value in wanted.items() if value is not None]

    def days(self, model: type[Record]) -> list[Condition]:
        return [model.c.day.between(self.first_day, self.last_day), *self.owner(model)]

    def moments(self, zone: ZoneInfo) -> tuple[datetime, datetime]:
        """The start, and the first moment after the end."""
        return start_of_day(self.first_day, zone), start_of_day(self.last_day + timedelta(days=1), zone)
