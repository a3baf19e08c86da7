from datetime import date, datetime

from sqlmodel import Field

from billing.store.rows import Row, big_integer, moment


class Heartbeat(Row):
    """One for each running scheduler. A scheduler that stops in good order takes its own away."""

    __tablename__ = "heartbeats"

    id: str = Field(primary_key=True)
    """The host's name and the process id."""
    beat_at: datetime = moment()
    stuck_job: str | None = None


class ClockReading(Row):
    """What a host's clock last showed. It outlives the process, since a clock is often set at a restart."""

    __tablename__ = "clock_readings"

    id: str = Field(primary_key=True)
    """The host's name."""
    read_at: datetime = moment()


class GatewayErrorCount(Row):
    __tablename__ = "gateway_errors"

    account: str = Field(primary_key=True)
    kind: str = Field(primary_key=True)
    calls: int = big_integer()


class ExportSeries(Row):
    """How far a scheduled export has come. Kept here, since people move files out of the folder."""

    __tablename__ = "export_series"

    id: str = Field(primary_key=True)
    next_day: date
    """The first day that no file covers yet."""
    leased_until: datetime | None = moment(default=None)
