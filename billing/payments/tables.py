from datetime import date, datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa
from sqlmodel import Field

from billing.facts import Billing, Delivery, FailureCode, Method, Source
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


class PaymentStatus(StrEnum):
    REQUIRES_ACTION = "requires_action"
    PENDING = "pending"
    BILLED = "billed"
    FAILED = "failed"
    UNKNOWN = "unknown"
    REVERSED = "reversed"


CHARGED = (PaymentStatus.BILLED, PaymentStatus.REVERSED)
UNSETTLED = (PaymentStatus.REQUIRES_ACTION, PaymentStatus.PENDING, PaymentStatus.UNKNOWN)


NONE = "none"
"""In reports and filters: of the payments that have no plan, keyword or campaign."""


class Step(StrEnum):
    """Where work on a payment takes up again, after any pause or crash."""

    SEND = "send"
    SENDING = "sending"
    """A call is about to be made, or has been."""
    ASK = "ask"
    """A call is in doubt, and the gateway has not shown that it knows the id."""
    SENDING_CODE = "sending_code"
    AWAIT_CUSTOMER = "await_customer"
    """For a code to be typed in, or a one-click page to be used, by `send_by`."""
    WATCH = "watch"
    DONE = "done"


class Sale(Row):
    """What is sold, by whom and through which account."""

    id: str = Field(primary_key=True)
    merchant: str
    gateway: str
    amount: int = big_integer()
    currency: str
    description: str
    product_category: int | None = None
    service_code: str | None = None
    business_model: str | None = None
    vat_class: str | None = None
    campaign: str | None = None
    created_at: datetime = moment()


class Payment(Sale):
    __tablename__ = "payments"
    __table_args__ = (
        sa.CheckConstraint("amount > 0", name="amount"),
        check_one_of("status", PaymentStatus),
        sa.Index(None, "created_at", "id"),
        sa.Index(None, "merchant", "created_at", "id"),
        sa.Index(None, "status", "created_at"),
        sa.Index(None, "msisdn", "created_at"),
        partial_index("ix_payments_reference", "reference", where="reference IS NOT NULL"),
        partial_index("ix_payments_gateway_ref", "gateway_ref", where="gateway_ref IS NOT NULL"),
        partial_index("ix_payments_other_ref", "other_ref", where="other_ref IS NOT NULL"),
        partial_index(
            "uq_payments_external", "gateway_ref", "gateway", where="method = 'external'", unique=True
        ),
        partial_index("ix_payments_history", "created_at", where="is_history = true"),
        partial_index("ix_payments_to_send", "gateway", "send_at", where="send_at IS NOT NULL"),
        partial_index("ix_payments_to_check", "gateway", "check_at", where="check_at IS NOT NULL"),
        partial_index("ix_payments_subscription", "subscription_id", where="subscription_id IS NOT NULL"),
        partial_index(
            "uq_payments_one_a_period", "subscription_id", "period", where="holds_period", unique=True
        ),
    )

    method: Method = column(sa.String)
    msisdn: str | None = None
    text: str | None = None
    reference: str | None = None
    merchant_data: dict[str, Any] | None = json_value(default=None)
    options: dict[str, Any] | None = json_value(default=None)
    """The less common fields of a `Charge`, by name."""
    terms: dict[str, Any] | None = json_value(default=None)
    """What it needs of its one-click config or its keyword, as that stood when the payment started."""
    plan: str | None = None
    keyword: str | None = None
    subscription_id: str | None = None
    period: date | None = None
    period_end: date | None = None
    """The first day that it does not pay for."""
    holds_period: bool = False
    """True from creation until the attempt fails; the unique index lets one attempt hold a period."""
    attempt: int | None = None
    """Counts a period's renewals from 1."""
    run_id: str | None = None
    goodwill: int | None = big_integer(default=None)
    """What has been refunded in parts. A whole reversal on top would give back more than was paid."""

    other_ref: str | None = None
    """The id that another system gave its charge, where the gateway has one of its own too."""
    is_history: bool = Field(default=False, sa_column_kwargs={"server_default": sa.false()})
    """It is external, and from before its account's `books_start_on`."""

    # The verdict, kept here to be listed and filtered.
    status: PaymentStatus = column(sa.String, default=PaymentStatus.PENDING)
    delivered: bool | None = None
    failure_code: FailureCode | None = column(sa.String, default=None)
    operator: str | None = None
    billed_at: datetime | None = moment(default=None)
    canceled_at: datetime | None = moment(default=None)

    # The work still to do.
    gateway_ref: str | None = None
    step: Step = column(sa.String, default=Step.SEND)
    send_at: datetime | None = moment(default=None)
    send_by: datetime = moment()
    check_at: datetime | None = moment(default=None)
    hurried_at: datetime | None = moment(default=None)
    """The last poll that was brought forward."""
    lease_token: str | None = None
    tries: int = 0
    """Waits so far in this step."""
    called_at: datetime | None = moment(default=None)
    doubted: bool = False
    """Some call may have been acted on, so no later refusal proves a failure."""


class Evidence(Row):
    """A stored `Observation`. Rows are only ever added, under the payment's lock."""

    __tablename__ = "evidence"
    __sentences__ = ("detail",)
    __table_args__ = (sa.UniqueConstraint("payment_id", "fingerprint"),)

    id: int = serial_key()
    payment_id: str = Field(foreign_key="payments.id")
    fingerprint: str
    received_at: datetime = moment()
    source: Source = column(sa.String)
    billing: Billing = column(sa.String)
    delivery: Delivery = column(sa.String)
    failure_code: FailureCode | None = column(sa.String, default=None)
    code: str = ""
    detail: str = ""
    amount: int | None = big_integer(default=None)
    currency: str | None = None
    operator: str | None = None
    part: int | None = None
    parts: int | None = None
    occurred_at: datetime | None = moment(default=None)
    actor: str | None = None
    withdraws: int | None = big_integer(default=None)
    gateway_ref: str | None = None
