"""A gateway that refuses a charge just after a number has joined a service."""

from collections.abc import Sequence
from datetime import datetime

from billing.gateways.protocol import AnyGateway
from billing.keywords.tables import Inbound
from billing.payments.tables import Payment
from billing.store.transaction import Transaction


def wait_after_joining(
    tx: Transaction, gateway: AnyGateway, payments: Sequence[Payment], now: datetime
) -> dict[str, datetime]:
    """Which words join a service is set at the vendor, so any message from the number may have."""
    delay = gateway.capabilities.join_delay
    if not delay or not payments:
        return {}
    lately = (
        Inbound.c.msisdn.in_([row.msisdn for row in payments]),
        Inbound.c.created_at.between(now - delay, now + delay),
    )
    heard = tx.all(Inbound, Inbound.c.gateway == gateway.name, *lately, order_by=[Inbound.c.created_at])
    free_at = {message.msisdn: message.created_at + delay for message in heard}
    return {row.id: free_at[row.msisdn or ""] for row in payments if free_at.get(row.msisdn or "", now) > now}
