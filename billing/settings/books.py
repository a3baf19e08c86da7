from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from billing.categories import CategoryTable
from billing.errors import InvalidInput
from billing.sections import Section

AccountNumber = Annotated[str, Field(max_length=40)]


class JournalSettings(Section):
    """`[journal]`: the number that each of the ledger's accounts has in the company's own books."""

    receivable: AccountNumber = "1500"
    bank: AccountNumber = "1920"
    sales: AccountNumber = "3000"
    reversals: AccountNumber = "3000"
    fees: AccountNumber = "7770"
    input_vat: AccountNumber = "2710"
    input_vat_code: AccountNumber = "1"
    write_offs: AccountNumber = "7830"
    opening_balances: AccountNumber = "2050"
    deferred_revenue: Annotated[AccountNumber, Field(min_length=1)] | None = None
    """Turns on the monthly voucher for what is not earned yet."""
    voucher_type: int = Field(default=1, ge=0, le=9999)


class VatRate(Section):
    percent: Decimal = Field(ge=0, le=100)
    starts_on: date = date.min


class VatClass(Section):
    """`[vat.NAME]`: one way in which sales are taxed. With no rates, they bear no VAT."""

    code: AccountNumber
    sales: AccountNumber
    account: AccountNumber | None = None
    rates: list[VatRate] = []

    @model_validator(mode="after")
    def _rates_can_be_booked(self) -> Self:
        if len({rate.starts_on for rate in self.rates}) < len(self.rates):
            raise ValueError("two rates have the same starts_on")
        if self.account is None and any(rate.percent for rate in self.rates):
            raise ValueError("a rate above zero needs the account that its VAT is booked to")
        if self.account and not self.rates:
            raise ValueError("an account needs rates, such as [{ percent = 25 }]")
        return self


class MerchantVat(Section):
    """`[merchants.NAME.vat]`: the class of a sale that names none."""

    default: str | None = None
    categories: dict[str, str] = {}

    @field_validator("categories")
    @classmethod
    def _by_number(cls, classes: dict[str, str]) -> dict[str, str]:
        try:
            numbered = {str(CategoryTable({}).find(key).number): name for key, name in classes.items()}
        except InvalidInput as error:
            raise ValueError(error.problem) from None
        if len(numbered) < len(classes):
            raise ValueError("a category is given twice")
        return numbered


LanguageCode = Literal["en", "nb"]


class ExportSettings(Section):
    """`[exports]`: reports written to a folder by the scheduler."""

    folder: Path
    daily: bool = True
    monthly: bool = True
    formats: list[Literal["xlsx", "csv", "csv-no", "json"]] = Field(default=["xlsx"], min_length=1)
    language: LanguageCode = "en"
    """Of the workbook alone."""

    @field_validator("folder")
    @classmethod
    def _is_the_same_from_anywhere(cls, folder: Path) -> Path:
        if not folder.is_absolute():
            raise ValueError("must be an absolute path")
        return folder
