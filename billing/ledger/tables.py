from datetime import date, datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlmodel import Field

from billing.store.rows import Row, big_integer, column, moment, partial_index, serial_key


class EntryKind(StrEnum):
    CHARGE = "charge"
    REVERSAL = "reversal"
    FEE = "fee"
    PAYOUT = "payout"
    PAID_FROM_BANK = "paid_from_bank"
    """Goes with a reversal that the merchant paid, so that the gateway owes what it did before."""
    OPENING_BALANCE = "opening_balance"
    FEE_DIFFERENCE = "fee_difference"
    WRITE_OFF = "write_off"
    GOODWILL = "goodwill"


ACCOUNTS = {
    EntryKind.CHARGE: ("receivable", "sales"),
    EntryKind.REVERSAL: ("reversals", "receivable"),
    EntryKind.FEE: ("fees", "receivable"),
    EntryKind.PAYOUT: ("bank", "receivable"),
    EntryKind.PAID_FROM_BANK: ("receivable", "bank"),
    EntryKind.OPENING_BALANCE: ("receivable", "opening_balances"),
    EntryKind.FEE_DIFFERENCE: ("fees", "receivable"),
    EntryKind.WRITE_OFF: ("write_offs", "receivable"),
    EntryKind.GOODWILL: ("reversals", "bank"),
}
"""The account that each kind debits, and the one it credits."""

VAT_ACCOUNTS = {"sales": "output_vat", "reversals": "output_vat", "fees": "input_vat"}
"""The accounts whose side of an entry is split, and where the entry's `vat` goes instead."""
OWED = {
    kind: (debit == "receivable") - (credit == "receivable") for kind, (debit, credit) in ACCOUNTS.items()
}
"""What one unit of each kind does to what the gateway owes."""
SALES = (EntryKind.CHARGE, EntryKind.REVERSAL, EntryKind.GOODWILL)
ADJUSTING = (EntryKind.OPENING_BALANCE, EntryKind.FEE_DIFFERENCE, EntryKind.WRITE_OFF, EntryKind.GOODWILL)

DIMENSIONS = (
    *("day", "merchant", "gateway", "operator", "business_model", "service_code"),
    *("currency", "kind", "vat_terms"),
)


class LedgerEntry(Row):
    """One debit and its credit. A correction is a new entry of the same kind with a negative amount."""

    __tablename__ = "ledger_entries"
    __table_args__ = (
        sa.CheckConstraint("amount <> 0", name="amount"),
        sa.CheckConstraint("debit_account <> credit_account", name="accounts"),
        sa.UniqueConstraint("payment_id", "kind", "revision"),
        sa.Index(None, "day", "id"),
        partial_index("ix_ledger_entries_late", "day", "id", where="late_for IS NOT NULL"),
    )

    id: int = serial_key()
    kind: EntryKind = column(sa.String)
    debit_account: str
    credit_account: str
    amount: int = big_integer()
    currency: str
    day: date
    late_for: date | None = None
    """The day it belongs to, where that day was closed."""
    payment_id: str | None = Field(default=None, foreign_key="payments.id")
    revision: int = 0
    """Counts the payment's earlier entries of this kind, so the database refuses a second booking."""
    reference: str | None = None
    merchant: str
    gateway: str
    # Empty where unknown: a null would drop out of keys and groupings.
    operator: str = ""
    business_model: str = ""
    service_code: str = ""
    created_at: datetime = moment()
    vat: int = big_integer(default=0, sa_column_kwargs={"server_default": "0"})
    """The part of the amount that is VAT."""
    vat_terms: str = Field(default="", sa_column_kwargs={"server_default": ""})


class LedgerTotal(Row):
    """The entries summed by day and dimension, kept in the transaction that posts them."""

    __tablename__ = "ledger_totals"

    day: date = Field(primary_key=True)
    merchant: str = Field(primary_key=True)
    gateway: str = Field(primary_key=True)
    operator: str = Field(primary_key=True)
    business_model: str = Field(primary_key=True)
    service_code: str = Field(primary_key=True)
    currency: str = Field(primary_key=True)
    kind: EntryKind = column(sa.String, primary_key=True)
    vat_terms: str = Field(primary_key=True, sa_column_kwargs={"server_default": ""})
    amount: int = big_integer()
    vat: int = big_integer(sa_column_kwargs={"server_default": "0"})
    entries: int = big_integer()
    """Corrections count as minus one."""


class ClosedPeriod(Row):
    """A closed month. Every day up to the latest `last_day` is closed."""

    __tablename__ = "closed_periods"

    last_day: date = Field(primary_key=True)
    closed_at: datetime = moment()
    closed_by: str
    note: str | None = None
    last_entry_id: int = big_integer()
    """No entry after this one may be on a closed day."""


class ClosedSale(Row):
    """What a payment was for when a month with its money was first closed. Its revenue keeps to that."""

    __tablename__ = "closed_sales"

    payment_id: str = Field(primary_key=True)
    plan: str | None = None
    keyword: str | None = None
    campaign: str | None = None
    description: str
    period: date | None = None
    period_end: date | None = None


class ClosedDayTotal(Row):
    """A closed day's entries that are alike, counted at the close so that a year's report need not."""

    __tablename__ = "closed_day_totals"
    __table_args__ = (sa.Index(None, "day"),)

    id: int = serial_key()
    day: date
    merchant: str
    gateway: str
    plan: str | None
    keyword: str | None
    campaign: str | None
    operator: str
    currency: str
    kind: str
    amount: int = big_integer()
    vat: int = big_integer()
    kept_before: int = big_integer()
    period: date | None
    period_end: date | None
    alike: int = big_integer()


class Deferral(Row):
    """What a month's voucher moves from one sales account to the account for deferred revenue."""

    __tablename__ = "deferrals"

    day: date = Field(primary_key=True)
    merchant: str = Field(primary_key=True)
    gateway: str = Field(primary_key=True)
    currency: str = Field(primary_key=True)
    sales_account: str = Field(primary_key=True)
    """Empty for sales that no VAT class covered."""
    account: str = Field(primary_key=True)
    amount: int = big_integer()


class VoucherSeries(Row):
    """The last digits of an account's voucher numbers in one currency. They are given once."""

    __tablename__ = "voucher_series"

    gateway: str = Field(primary_key=True)
    currency: str = Field(primary_key=True)
    number: int = Field(unique=True)
