from datetime import UTC, date, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.facts import FailureCode, Method
from billing.payments.tables import Sale
from billing.store.rows import (
    Row,
    big_integer,
    check_one_of,
    column,
    json_value,
    moment,
    partial_index,
    serial_key,
)


class Interval(StrEnum):
    WEEKLY = "weekly"
    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    HALF_YEARLY = "half_yearly"
    YEARLY = "yearly"


class SubscriptionStatus(StrEnum):
    PENDING = "pending"
    ACTIVE = "active"
    PAST_DUE = "past_due"
    PAUSED = "paused"
    CANCELED = "canceled"


RENEWING = (SubscriptionStatus.ACTIVE, SubscriptionStatus.PAST_DUE)


class Consent(StrEnum):
    OTP = "otp"
    SMS = "sms"
    EXISTING = "existing"
    ONE_CLICK = "one_click"
    KEYWORD = "keyword"


class CancelReason(StrEnum):
    REQUESTED = "requested"
    STOPPED = "stopped"
    FIRST_PAYMENT_FAILED = "first_payment_failed"
    LASTING_FAILURE = "lasting_failure"
    UNPAID = "unpaid"
    REPLACED = "replaced"
    IMPORT_UNDONE = "import_undone"


class PriceNotice(StrEnum):
    WAITING = "waiting"
    ACCEPTED = "accepted"
    FAILED = "failed"


class MovementKind(StrEnum):
    NEW = "new"
    RETURNED = "returned"
    SWITCHED = "switched"
    """From one plan or subscription to another."""
    STOPPED = "stopped"
    LOST = "lost"
    EXPANSION = "expansion"
    CONTRACTION = "contraction"


class Subscription(Sale):
    __tablename__ = "subscriptions"
    __table_args__ = (
        sa.CheckConstraint("amount > 0", name="amount"),
        check_one_of("status", SubscriptionStatus),
        sa.Index(None, "created_at", "id"),
        sa.Index(None, "merchant", "created_at", "id"),
        sa.Index(None, "status", "created_at"),
        sa.Index(None, "msisdn"),
        partial_index("ix_subscriptions_reference", "reference", where="reference IS NOT NULL"),
        partial_index("ix_subscriptions_due", "gateway", "due_at", where="due_at IS NOT NULL"),
        partial_index("ix_subscriptions_release", "gateway", "release_at", where="release_at IS NOT NULL"),
        partial_index("ix_subscriptions_rejected", "rejected_at", where="rejected_at IS NOT NULL"),
        partial_index("ix_subscriptions_notice", "notice_due_at", where="notice_due_at IS NOT NULL"),
        partial_index("ix_subscriptions_reminder", "remind_on", where="remind_on IS NOT NULL"),
        partial_index("ix_subscriptions_plan", "plan", "id", where="plan IS NOT NULL"),
        partial_index("ix_subscriptions_import", "import_id", "id", where="import_id IS NOT NULL"),
    )

    msisdn: str
    method: Method = column(sa.String)
    """How renewals are charged."""
    text: str | None = None
    age: int | None = None
    reference: str | None = None
    merchant_data: dict[str, Any] | None = json_value(default=None)
    interval: Interval = column(sa.String)
    anchor: date
    consent: Consent = column(sa.String)
    consent_id: str | None = None
    config: str | None = None
    keyword: str | None = None
    plan: str | None = None
    first_payment_id: str | None = None
    import_id: str | None = None
    allow_duplicate: bool = Field(default=False, sa_column_kwargs={"server_default": sa.false()})
    """The merchant has said that it runs beside another for the same service."""

    status: SubscriptionStatus = column(sa.String, default=SubscriptionStatus.PENDING)
    period: date | None = None
    """The first day of the period that was last charged for."""
    next_period: date
    paid_by: str | None = None
    """The payment that paid `period`."""
    attempts: int = 0
    """Payments made for `period`, whoever's fault their failure was."""
    declines: int = 0
    """Those of them that failed for the subscriber's reasons."""
    retry_at: datetime | None = moment(default=None)
    rejected_at: datetime | None = moment(default=None)
    """Set while it is not known whether the latest attempt's decline, which would cancel, was our fault."""
    unpaid_periods: int = 0
    failure_code: FailureCode | None = column(sa.String, default=None)
    failure_repeats: int = 0
    skipped_periods: list[str] | None = json_value(default=None)
    past_due_since: date | None = None
    resume_on: date | None = None
    remind_on: date | None = None
    arrival: MovementKind | None = column(sa.String, default=None)
    cancel_on: date | None = None
    canceled_at: datetime | None = moment(default=None)
    cancel_reason: CancelReason | None = column(sa.String, default=None)

    period_amount: int | None = big_integer(default=None)
    """What the present period costs, where that is not `amount`: nothing in a trial, or the intro price."""
    trial_ends_on: date | None = None
    intro_amount: int | None = big_integer(default=None)
    intro_periods_left: int | None = None

    amount_before_cut: int | None = big_integer(default=None)
    """The price that the subscriber had, until they have paid the lower `amount`."""
    earlier_products: list[dict[str, Any]] | None = json_value(default=None)
    """What the plans that it has left put on the phone bill, oldest first. A price keeps its plan's text."""

    # Worked out from the schedule at each save, to be listed and filtered.
    coming_prices: dict[str, dict[str, str | None]] | None = json_value(default=None)
    """By the id of what set each: its first `day`, and how the `notice` of a rise stands."""
    coming_amount: int | None = big_integer(default=None)
    coming_from: date | None = None
    price_notice: PriceNotice | None = column(sa.String, default=None)
    notice_due_at: datetime | None = moment(default=None)
    due_at: datetime | None = moment(default=None)

    # Ending the consent at the gateway.
    release_at: datetime | None = moment(default=None)
    lease_token: str | None = None
    tries: int = 0


class BillingRun(Row):
    __tablename__ = "billing_runs"
    __table_args__ = (sa.Index(None, "created_at", "id"),)

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    created_at: datetime = moment()
    updated_at: datetime = moment()
    renewals: int = 0
    amounts: dict[str, int] = json_value()
    """What the renewals ask for, by currency."""
    skipped_periods: int = 0
    ended: int = 0


class Plan(Sale):
    __tablename__ = "plans"

    merchant: str = Field(primary_key=True)
    interval: Interval = column(sa.String)
    text: str | None = None
    age: int | None = None
    trial_days: int | None = None
    intro_amount: int | None = big_integer(default=None)
    intro_periods: int | None = None


class PriceChange(Row):
    __tablename__ = "price_changes"
    __table_args__ = (sa.Index(None, "plan"),)

    id: str = Field(primary_key=True)
    merchant: str
    plan: str
    amount: int = big_integer()
    starts_on: date
    existing: bool
    created_at: datetime = moment()
    withdrawn_at: datetime | None = moment(default=None)
    is_charged: bool = False
    """Some present subscriber has been moved to it."""
    is_superseded: bool = False
    """The plan was put again with another price after this had begun."""
    reached: str | None = None
    """While it, or its withdrawal, is being put in the subscribers' logs: the last subscription done."""


class Movement(Row):
    """How the number of subscribers and the monthly revenue moved. Rows are only added."""

    __tablename__ = "subscription_movements"

    id: int = serial_key()
    merchant: str
    gateway: str
    plan: str | None = None
    currency: str
    day: date
    kind: MovementKind = column(sa.String)
    subscribers: int
    revenue: int = big_integer()


class MemberImport(Row):
    __tablename__ = "member_imports"

    id: str = Field(primary_key=True)
    merchant: str
    filename: str
    created_at: datetime = moment()
    created_by: str
    undone_at: datetime | None = moment(default=None)
    undone_by: str | None = None
    note: str | None = None


class MemberUpdate(Row):
    """A subscription that a newer member file has changed, with its calendar and arrears from before."""

    __tablename__ = "member_updates"

    import_id: str = Field(primary_key=True)
    subscription_id: str = Field(primary_key=True)
    anchor: date
    next_period: date
    period: date | None = None
    retry_at: datetime | None = moment(default=None)
    declines: int = 0
    unpaid_periods: int = 0
    past_due_since: date | None = None


class ConsentEventKind(StrEnum):
    CONSENT = "consent"
    STOP = "stop"
    POSSIBLE_STOP = "possible_stop"
    """The number's renewals wait until `counts_from`, unless it is settled before."""
    POSSIBLE_STOP_SETTLED = "possible_stop_settled"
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
    """With a `first_day`, it keeps the paid days that were left then."""
    RESUME = "resume"
    """With a `first_day`, the kept days run from then."""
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
EXTERNAL = "external"
"""Of a payment or a stop: it is another system's."""
AGREED = "agreed"
"""Of a consent and its price: the subscriber asked the merchant for the change."""
UNDATED = datetime(1970, 1, 1, tzinfo=UTC)
"""A consent with no date is older than every stop."""


class NoticeStep(StrEnum):
    QUEUED = "queued"
    ACCEPTED = "accepted"
    FAILED = "failed"
    UNSENT = "unsent"
    """No gateway is known to have taken it, so another is sent."""


class ConsentEvent(Row):
    """A line of a number's consent log at a merchant. Rows are only added, until it is erased."""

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
    """The way of a consent, the reason of a cancellation or a refusal, or one of the words above."""
    subscription_id: str | None = None
    source_id: str | None = None
    """The payment, inbound message or import that it comes from."""

    # The service. A stop of everything has none.
    plan: str | None = None
    keyword: str | None = None
    config: str | None = None
    description: str | None = None
    interval: Interval | None = column(sa.String, default=None)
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
    """The consent log has been built from what release 0.1.0 stored."""
    has_schedule: bool = Field(default=False, sa_column_kwargs={"server_default": sa.false()})
    """The coming prices that release 0.2.0 stored have been worked out from the schedule."""
    observed_until: dict[str, str] | None = json_value(default=None)
    """By account: periods due before this day are another system's, whatever is configured by now."""
    home: str | None = None
    """The database that the service last ran on. In a copy, it differs from the present one."""
    restored_at: datetime | None = moment(default=None)
    """A message or a period from before it may have been charged for in the time that was lost."""
    mark_offset: int = big_integer(default=0, sa_column_kwargs={"server_default": "0"})
    """Added to the outbox's ids, so that marks go on growing after a restore."""
    has_stops_file: bool = Field(default=False, sa_column_kwargs={"server_default": sa.false()})
    """It has written to one."""

    # Of the configuration that the service last started with.
    public_url: str | None = None
    timezone: str | None = None
    accounts: dict[str, list[str]] | None = json_value(default=None)
    """Each one's merchant and kind."""

    probed_at: datetime | None = moment(default=None)
    """Written only to learn whether writing works."""


class OutboxLine(Row):
    """A line on its way to the `stops_file`."""

    __tablename__ = "stops_outbox"

    id: int = serial_key()
    line: dict[str, Any] | None = json_value(default=None)
    """None once it is written."""
