"""Who the books can speak of. The ledger remembers accounts that the configuration no longer has."""

from typing import NamedTuple

import sqlalchemy as sa

from billing.ledger.tables import LedgerTotal
from billing.runtime import Runtime
from billing.store.transaction import Transaction


class Receivable(NamedTuple):
    """What one gateway account owes its merchant in one currency."""

    merchant: str
    gateway: str
    currency: str


def known_receivables(runtime: Runtime, tx: Transaction) -> list[Receivable]:
    """The configured ones first, each account's usual currency before its others."""
    configured = [
        Receivable(gateway.account.merchant, name, currency)
        for name, gateway in runtime.gateways.items()
        for currency in gateway.capabilities.currencies
    ]
    keys = [LedgerTotal.c[name] for name in Receivable._fields]
    booked = [Receivable(*row) for row in tx.execute(sa.select(*keys).distinct().order_by(*keys))]
    return list(dict.fromkeys(configured + booked))
