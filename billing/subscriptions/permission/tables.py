from datetime import UTC, date, datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, column, moment, serial_key


class ConsentEventKind(StrEnum):
    CONSENT = "consent"
    STOP = "stop"
    CANCELLATION = "cancellation"
    CANCELLATION_WITHDRAWN = "cancellation_withdrawn"
    CHANGE = "change"
    """The merchant has given it another plan, reference or billing day."""
    INTRODUCTION = "introduction"
    """The number has had this plan's trial or introductory price."""
    PRICE = "price"
    """A new `amount` and `interval`, from `first_day` at the earliest."""
    PRICE_WITHDRAWN = "price_withdrawn"
    PRICE_NOTICE = "price_notice"
    """A step of the SMS that tells of a higher price, and names `first_day`."""
    PAUSE = "pause"
    RESUME = "resume"
    PAID = "paid"
    IN_DOUBT = "in_doubt"
    """A person has overruled the gateway's "billed", or what said that it failed has been withdrawn."""
    REFUNDED = "refunded"
    """Given back, or approved to be."""
    NOT_PAID = "not_paid"
    """What said that it was paid has been withdrawn."""
    REFUSAL = "refusal"
    """A charge that was not made. It is kept to be shown, and decides nothing."""


STANDINGS = (
    ConsentEventKind.PAID,
    ConsentEventKind.IN_DOUBT,
    ConsentEventKind.REFUNDED,
    ConsentEventKind.NOT_PAID,
)
"""Of these, a payment's latest says how it stands."""
STARTS = (ConsentEventKind.CONSENT, ConsentEventKind.CHANGE)
"""Of these, the latest with a `first_day` says from when the subscription is charged here."""
FIRST_PAYMENT = "first_payment"
UNDATED = datetime(1970, 1, 1, tzinfo=UTC)
"""A consent with no date is older than every stop."""


class NoticeStep(StrEnum):
    QUEUED = "queued"
    ACCEPTED = "accepted"
    FAILED = "failed"
    UNSENT = "unsent"
    """No gateway is known to have taken it, so another is sent."""


class ConsentEvent(Row):
    """One fact about a number at a merchant. Rows are only added, until the number is erased."""

    __tablename__ = "permission_entries"
    __table_args__ = (sa.Index(None, "digest", "until"),)

    id: int = serial_key()
    merchant: str
    digest: str
    """A keyed hash of the number."""
    kind: ConsentEventKind = column(sa.String)
    at: datetime = moment()
    """When it happened, which can be long before we heard of it."""
    recorded_at: datetime = moment()
    how: str | None = None
    """The way of a consent, the reason of a cancellation or a refusal, or `FIRST_PAYMENT`."""
    subscription_id: str | None = None
    source_id: str | None = None
    """The payment, inbound message or import that it comes from."""

    # The service. A stop of everything has none.
    plan: str | None = None
    keyword: str | None = None
    config: str | None = None
    description: str | None = None
    interval: str | None = None
    reference: str | None = None
    allow_duplicate: bool = False
    """The merchant has said that it runs beside another for the same service."""

    amount: int | None = big_integer(default=None)
    first_day: date | None = None
    """Of a payment's days. On a consent: nothing is owed for the days before it."""
    until: date | None = None
    """The first day that a payment does not pay for."""
    counts_from: datetime | None = moment(default=None)
    """Of a price notice that the gateway has accepted: when its time of notice is over."""


class Installation(Row):
    """The one row that a database keeps about itself."""

    __tablename__ = "installation"

    id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    number_key: str
    stop_key_check: str | None = None
    """Set once the digests are also keyed by the `stop_key` setting."""
    has_record: bool = False
    """The permission record has been built from what an older version stored."""
    home: str | None = None
    """The database that the service last ran on. In a copy, it differs from the present one."""
    restored_at: datetime | None = moment(default=None)
    """A message or a period from before it may have been charged for in the time that was lost."""
