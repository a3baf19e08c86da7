"""Writing events, in the transaction that causes them."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from pydantic import BaseModel

from billing.runtime import Runtime
from billing.store.transaction import Transaction
from billing.webhooks.tables import Event, WebhookStatus

RETRY_FOR = timedelta(days=3)


def emit(runtime: Runtime, tx: Transaction, events: Iterable[tuple[str, BaseModel]]) -> None:
    """Takes (type, view). Each view has an `id` and a `merchant`."""
    now = runtime.clock.now()
    to_deliver: dict[str, Any] = {
        "webhook_status": WebhookStatus.PENDING,
        "due_at": now,
        "give_up_at": now + RETRY_FOR,
    }
    rows = []
    for event_type, view in events:
        fields: dict[str, Any] = vars(view)
        rows.append(
            Event(
                id=runtime.new_id(),
                merchant=fields["merchant"],
                type=event_type,
                object_id=fields["id"],
                data=view.model_dump_json(),
                created_at=now,
                **(to_deliver if runtime.merchant(fields["merchant"]).webhook_url else {}),
            )
        )
    tx.insert(Event, rows)
