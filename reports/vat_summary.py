"""VAT by code, as a return asks for it."""

from collections import Counter, defaultdict
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from billing.ledger.tables import SALES, EntryKind, LedgerTotal
from billing.ledger.vat import UNCLASSIFIED, read_terms
from billing.runtime import Runtime
from billing.store.transaction import Transaction
from reports.scope import Scope

VAT_HEADER = ["name", "currency", "code", "percent", "amount", "without_vat", "vat"]
_FEES = (EntryKind.FEE, EntryKind.FEE_DIFFERENCE)


class VatLine(BaseModel):
    side: Literal["sales", "fees"]
    name: str = Field(description="The VAT class, `fees`, or `unclassified`")
    code: str | None = Field(description="Null where unclassified, as are the rate and the split")
    percent: str | None
    currency: str
    amount: int = Field(description="With VAT, and less reversals and goodwill refunds")
    without_vat: int | None
    vat: int | None


def vat_summary(tx: Transaction, scope: Scope) -> list[VatLine]:
    total = LedgerTotal.c
    keys = (total.currency, total.kind, total.vat_terms)
    wanted = total.kind.in_(SALES) | (total.kind.in_(_FEES) & (total.vat_terms != UNCLASSIFIED))
    query = sa.select(*keys, sa.func.sum(total.amount), sa.func.sum(total.vat)).group_by(*keys)
    sums: defaultdict[tuple[str, bool, str], Counter[str]] = defaultdict(Counter)
    for currency, kind, terms, amount, vat in tx.execute(query.where(*scope.days(LedgerTotal), wanted)):
        if not (amount or vat):  # an entry and its correction
            continue
        sign = -1 if kind in (EntryKind.REVERSAL, EntryKind.GOODWILL) else 1
        sums[currency, kind in _FEES, terms].update(amount=sign * int(amount), vat=sign * int(vat))
    return [_line(*key, figures["amount"], figures["vat"]) for key, figures in sorted(sums.items())]


def _line(currency: str, is_fee: bool, terms: str, amount: int, vat: int) -> VatLine:
    known = read_terms(terms)
    return VatLine(
        side="fees" if is_fee else "sales",
        name=(known.vat_class or "fees") if known else "unclassified",
        code=known.code if known else None,
        percent=known.percent if known else None,
        currency=currency,
        amount=amount,
        without_vat=amount - vat if known else None,
        vat=vat if known else None,
    )


def has_vat(runtime: Runtime, tx: Transaction, scope: Scope) -> bool:
    """Books that know no VAT keep their files as they are, with no column of zeros."""
    classified = (*scope.days(LedgerTotal), LedgerTotal.c.vat_terms != UNCLASSIFIED)
    return bool(runtime.settings.vat or tx.first(LedgerTotal, *classified))
