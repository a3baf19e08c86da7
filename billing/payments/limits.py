"""How much one number may be charged in one-off payments, within some hours."""

from collections import defaultdict
from collections.abc import Collection
from datetime import timedelta

import sqlalchemy as sa

from billing.errors import Conflict
from billing.facts import Method
from billing.money import format_amount
from billing.payments.tables import Payment, PaymentStatus
from billing.runtime import Runtime
from billing.store.transaction import Transaction


class NumberLimits:
    """Of these numbers, for one transaction. Other nodes wait for it to end, and so see what it has taken."""

    def __init__(self, runtime: Runtime, tx: Transaction, merchant: str, numbers: Collection[str]) -> None:
        self._limits = runtime.merchant(merchant).limits
        self._charges: defaultdict[str, list[tuple[str, int]]] = defaultdict(list)
        if self._limits is None or not numbers:
            return
        tx.lock(*(f"limits:{merchant}:{number}" for number in numbers))
        since = runtime.clock.now() - timedelta(hours=self._limits.hours)
        columns = Payment.c["msisdn", "currency", "amount", "merchant", "status", "method", "subscription_id"]
        # Filtered on the number alone, so that no planner prefers another index.
        for row in tx.execute(
            sa.select(*columns).where(Payment.c.msisdn.in_(numbers), Payment.c.created_at > since)
        ):
            is_one_off = row.subscription_id is None and row.method != Method.EXTERNAL
            if is_one_off and row.merchant == merchant and row.status != PaymentStatus.FAILED:
                self._charges[row.msisdn].append((row.currency, row.amount))

    def take(self, msisdn: str, amount: int, currency: str) -> Conflict | None:
        """Counts the charge, or else returns why there is no room for it."""
        limits, charges = self._limits, self._charges[msisdn]
        if limits is None:
            return None
        total = amount + sum(earlier for its_currency, earlier in charges if its_currency == currency)
        if limits.count and len(charges) >= limits.count:
            most = f"{limits.count} charge(s)"
        elif limits.amount and total > limits.amount:
            most = format_amount(limits.amount, currency)
        else:
            charges.append((currency, amount))
            return None
        return Conflict("number_limit", f"it would take this number past {most} in {limits.hours} hour(s)")
