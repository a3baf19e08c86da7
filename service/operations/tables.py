from datetime import date, datetime

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, json_value, moment, serial_key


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


class Incident(Row):
    """Something that people have been alerted to. It stays when it is over, so that nobody tells it twice."""

    __tablename__ = "incidents"

    id: str = Field(primary_key=True)
    """Its kind and its subject, such as `credentials:strex`."""
    is_open: bool = Field(default=False, index=True)
    title: str = ""
    as_of: datetime | None = moment(default=None)
    """Only what is newer can change it, so nodes that see the past differently do not take turns."""
    seen_by: str | None = None
    """The process that last found its clock wrong."""


class Alert(Row):
    """One for each address, until it is delivered there."""

    __tablename__ = "alerts"
    __table_args__ = (sa.Index(None, "address", "id"),)

    id: int = serial_key()
    address: str
    """An `AlertAddress.id`."""
    audience: list[str] | None = json_value(default=None)
    """Every address that has been given this alert."""
    level: str
    title: str
    body: str
    created_at: datetime = moment()
    due_at: datetime = moment()
    lease_token: str | None = None
    tries: int = 0
    error: str | None = None
