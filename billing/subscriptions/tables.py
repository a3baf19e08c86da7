from datetime import date, datetime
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
from billing.subscriptions.rules.calendar import Interval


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
    """Set while it is not known whether the latest attempt's rejection was our fault."""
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

    # Worked out from the record, to be listed and filtered.
    coming_amount: int | None = big_integer(default=None)
    coming_from: date | None = None
    price_notice: PriceNotice | None = column(sa.String, default=None)
    notice_due_at: datetime | None = moment(default=None)

    # Worked out from the above at each save.
    next_charge_on: date | None = None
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
    """The plan was put again after this had begun."""
    reached: str | None = None
    """While it, or its withdrawal, is being put on the subscribers' records: the last subscription done."""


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
