"""When renewals go out, and what each kind of failure leads to."""

from datetime import datetime, time, timedelta
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from billing.facts import FailureCode
from billing.sections import Section

_MIDNIGHT = time(0)


class RenewalSettings(Section):
    """`[merchants.NAME.renewals]`. A failure code in none of the lists is tried again on the retry days."""

    send_from: time = time(8)
    send_until: time = time(20)
    """00:00 is the end of the day."""
    retry_after_days: list[Annotated[int, Field(ge=1, le=365)]] = [1, 3, 7]
    max_unpaid_periods: int = Field(default=3, ge=1)
    cancel_on: list[FailureCode] = [
        FailureCode.SUBSCRIBER_BARRED,
        FailureCode.UNKNOWN_SUBSCRIBER,
        FailureCode.TOO_YOUNG,
        FailureCode.REJECTED,
        FailureCode.NO_CONSENT,
    ]
    cancel_on_repeated: dict[FailureCode, Annotated[int, Field(ge=1)]] = {FailureCode.SUBSCRIBER_ERROR: 3}
    own_faults: list[FailureCode] = [
        FailureCode.GATEWAY_UNAVAILABLE,
        FailureCode.CONFIGURATION_ERROR,
        FailureCode.QUOTA_EXCEEDED,
        FailureCode.INVALID_REQUEST,
        FailureCode.CANCELED,
        FailureCode.DECIDED_NOT_BILLED,
    ]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.send_from.tzinfo or self.send_until.tzinfo:
            raise ValueError("send_from and send_until are local times, such as 08:00, with no offset")
        if _MIDNIGHT < self.send_until <= self.send_from:
            raise ValueError("send_until must be later than send_from")
        if self.retry_after_days != sorted(set(self.retry_after_days)):
            raise ValueError("retry_after_days must rise")
        if both := set(self.own_faults) & {*self.cancel_on, *self.cancel_on_repeated}:
            raise ValueError(f"{min(both)} cannot both cancel and be in own_faults")
        return self

    def window_closes_at(self, now: datetime, zone: ZoneInfo) -> datetime | None:
        """None outside the hours in which renewals go out."""
        local = now.astimezone(zone)
        last_day = local.date() + timedelta(days=self.send_until == _MIDNIGHT)
        closes_at = datetime.combine(last_day, self.send_until, zone).astimezone(now.tzinfo)
        return closes_at if self.send_from <= local.time() and now < closes_at else None

    def first_sending_time(self, moment: datetime, zone: ZoneInfo) -> datetime:
        """The moment itself, within the hours in which renewals go out, or else when they next begin."""
        if self.window_closes_at(moment, zone):
            return moment
        local = moment.astimezone(zone)
        day = local.date() + timedelta(days=local.time() >= self.send_from)
        return datetime.combine(day, self.send_from, zone).astimezone(moment.tzinfo)
