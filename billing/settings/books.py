from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from billing.sections import Section

AccountNumber = Annotated[str, Field(max_length=40)]


class JournalSettings(Section):
    """`[journal]`: the number that each of the ledger's accounts has in the company's own books."""

    receivable: AccountNumber = "1500"
    bank: AccountNumber = "1920"
    sales: AccountNumber = "3000"
    reversals: AccountNumber = "3000"
    fees: AccountNumber = "7770"


class ExportSettings(Section):
    """`[exports]`: reports written to a folder by the scheduler."""

    folder: Path
    daily: bool = True
    monthly: bool = True
    formats: list[Literal["xlsx", "csv", "csv-no", "json"]] = Field(default=["xlsx"], min_length=1)

    @field_validator("folder")
    @classmethod
    def _is_the_same_from_anywhere(cls, folder: Path) -> Path:
        if not folder.is_absolute():
            raise ValueError("must be an absolute path")
        return folder
