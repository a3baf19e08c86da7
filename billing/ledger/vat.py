"""Which VAT an amount bears, as pure functions. Prices and fees include it."""

import json
from collections.abc import Mapping
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache
from typing import NamedTuple

from billing.fees import FeeRule
from billing.settings.books import JournalSettings, MerchantVat, VatClass

UNCLASSIFIED = ""
"""The terms of an entry that no class covered. That is not a rate of zero."""


class VatTerms(NamedTuple):
    """Kept with each entry, as text, so that no later setting changes what was booked."""

    vat_class: str
    code: str
    percent: str
    net_account: str
    vat_account: str

    def __str__(self) -> str:
        return json.dumps(self, separators=(",", ":"))


@lru_cache(maxsize=256)
def read_terms(terms: str) -> VatTerms | None:
    return VatTerms(*json.loads(terms)) if terms else None


def vat_in(amount: int, terms: str) -> int:
    """Halves go away from zero, so that a correction is the mirror of what it corrects."""
    known = read_terms(terms)
    if known is None:
        return 0
    percent = Decimal(known.percent)
    return int((amount * percent / (100 + percent)).quantize(Decimal(1), ROUND_HALF_UP))


def terms_of_sale(
    classes: Mapping[str, VatClass], merchant: MerchantVat, named: str | None, category: int | None, day: date
) -> str:
    """The sale's own class outranks its category's, which outranks the merchant's default."""
    name = named or merchant.categories.get(str(category)) or merchant.default
    if name is None or name not in classes:
        return UNCLASSIFIED
    chosen = classes[name]
    started = {rate.starts_on: rate.percent for rate in chosen.rates if rate.starts_on <= day}
    if chosen.rates and not started:
        return UNCLASSIFIED
    percent = started[max(started)] if started else Decimal(0)
    return str(VatTerms(name, chosen.code, _plain(percent), chosen.sales, chosen.account or ""))


def terms_of_fee(rule: FeeRule, journal: JournalSettings) -> str:
    if not rule.vat_percent:
        return UNCLASSIFIED
    return str(VatTerms("", journal.input_vat_code, _plain(rule.vat_percent), "", journal.input_vat))


def _plain(percent: Decimal) -> str:
    return f"{percent.normalize():f}"
