"""What a report covers."""

from dataclasses import dataclass
from datetime import date

from billing.errors import InvalidInput
from billing.ledger.accounts import known_receivables
from billing.ledger.days import Month
from billing.runtime import Runtime
from billing.spelling import one_of
from billing.store.rows import Row
from billing.store.transaction import Condition

EARLIEST, LATEST = date(1900, 1, 1), date(2999, 12, 31)
"""For a day that is left open."""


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

    @property
    def owners(self) -> dict[str, str]:
        wanted = {"merchant": self.merchant, "gateway": self.gateway}
        return {name: value for name, value in wanted.items() if value is not None}

    def owner(self, model: type[Row]) -> list[Condition]:
        return [model.c[name] == value for name, value in self.owners.items()]

    def days(self, model: type[Row]) -> list[Condition]:
        return [model.c.day.between(self.first_day, self.last_day), *self.owner(model)]

    def check_names(self, runtime: Runtime) -> None:
        """A misspelt name would give an empty report, which reads as "nothing was billed"."""
        if self.merchant is None and self.gateway is None:
            return
        with runtime.db.read() as tx:
            accounts = {(item.merchant, item.gateway) for item in known_receivables(runtime, tx)}
        accounts |= {(account.merchant, name) for name, account in runtime.settings.gateways.items()}
        merchants = {merchant for merchant, _ in accounts} | set(runtime.settings.merchants)
        gateways = {gateway for merchant, gateway in accounts if self.merchant in (None, merchant)}
        for field, name, known in (
            ("merchant", self.merchant, merchants),
            ("gateway", self.gateway, gateways),
        ):
            if name is not None and name not in known:
                raise InvalidInput(field, one_of(name, sorted(known)))

    @property
    def label(self) -> str:
        """For file names: any merchant and gateway, then the month, the day or both days."""
        month = Month.of(self.first_day)
        is_month = (self.first_day, self.last_day) == (month.first_day, month.last_day)
        days = [month] if is_month else sorted({self.first_day, self.last_day})
        return "-".join(str(part) for part in (self.merchant, self.gateway, *days) if part)
