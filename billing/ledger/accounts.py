"""Who the books can speak of. The ledger remembers accounts that the configuration no longer has."""

from datetime import date
from typing import NamedTuple

import sqlalchemy as sa

from billing.errors import InvalidInput
from billing.ledger.tables import LedgerTotal
from billing.runtime import Runtime
from billing.sentences import say
from billing.spelling import one_of
from billing.store.transaction import Transaction

_EARLIEST_DAY = date(2000, 1, 1)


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


def receivable_of(runtime: Runtime, gateway: str, currency: str | None) -> Receivable:
    """The one that a person means. With no currency, it is the account's usual one."""
    with runtime.db.read() as tx:
        known = known_receivables(runtime, tx)
    own = [item for item in known if item.gateway == gateway]
    if not own:
        raise InvalidInput("gateway", one_of(gateway, sorted({item.gateway for item in known})))
    for item in own:
        if currency is None or item.currency == currency.upper():
            return item
    currencies = ", ".join(sorted({item.currency for item in own}))
    raise InvalidInput(
        "currency", say("{account} charges in {currencies}", account=gateway, currencies=currencies)
    )


def check_day(runtime: Runtime, day: date) -> None:
    if not _EARLIEST_DAY <= day <= runtime.local_day():
        raise InvalidInput(
            "day", say("must be from {day1} to today, {day2}", day1=_EARLIEST_DAY, day2=runtime.local_day())
        )
