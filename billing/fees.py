"""What a gateway keeps of each charge, by the account's own agreement."""

from collections.abc import Sequence
from datetime import date
from decimal import ROUND_HALF_UP, Decimal

from pydantic import BaseModel, ConfigDict, Field


class FeeRule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    starts_on: date = date.min
    business_model: str | None = None
    """None covers every business model that has no rule of its own."""
    percent: Decimal = Field(default=Decimal(0), ge=0, le=100)
    fixed: int = Field(default=0, ge=0, le=10**12, strict=True)
    """In minor units. Strict, since whoever writes 1.00 does not mean one øre."""
    returned_on_reversal: bool = False
    vat_percent: Decimal = Field(default=Decimal(0), ge=0, le=100)
    """The VAT that the fee includes."""

    def fee_on(self, amount: int) -> int:
        """Rounded for each payment to the nearest minor unit, halves upwards."""
        return int((amount * self.percent / 100).quantize(Decimal(1), ROUND_HALF_UP)) + self.fixed


_NO_FEE = FeeRule()


def rule_in_force(rules: Sequence[FeeRule], business_model: str | None, day: date) -> FeeRule:
    started = [
        rule for rule in rules if rule.starts_on <= day and rule.business_model in (None, business_model)
    ]
    return max(started, key=lambda rule: (rule.business_model is not None, rule.starts_on), default=_NO_FEE)
