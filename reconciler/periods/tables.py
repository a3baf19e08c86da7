from datetime import date

from sqlmodel import Field

from billing.store.rows import Row


class OpenAtClose(Row):
    """What was still open when a month was closed. Its reports go on showing this."""

    __tablename__ = "open_at_close"

    last_day: date = Field(primary_key=True)
    state: str = Field(primary_key=True)
    """A payment's status, `case` or `reversal`; or `statement`, for one that had been imported by then."""
    object_id: str = Field(primary_key=True)


class PaymentAtClose(Row):
    """How a payment was described when a month was closed, if that could still change."""

    __tablename__ = "payments_at_close"

    last_day: date = Field(primary_key=True)
    payment_id: str = Field(primary_key=True)
    description: str | None = None
    business_model: str | None = None
    service_code: str | None = None
    reference: str | None = None
    gateway_ref: str | None = None
