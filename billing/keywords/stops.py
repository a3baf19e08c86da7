"""We can hear of a sign-up after the STOPP that followed it."""

from datetime import datetime

from billing.keywords.tables import Inbound, InboundKind
from billing.store.transaction import Transaction


def lock_number(tx: Transaction, msisdn: str) -> None:
    """A stop and a sign-up from one number must see each other, whichever nodes they reach."""
    tx.lock(f"inbound:{msisdn}")


def stopped_since(
    tx: Transaction, gateway: str, msisdn: str, moment: datetime, keyword: str | None = None
) -> bool:
    return any(
        message.kind == InboundKind.STOP
        and message.gateway == gateway
        and message.sent_at > moment
        and message.keyword in (None, keyword)
        for message in tx.having(Inbound, "msisdn", [msisdn])
    )
