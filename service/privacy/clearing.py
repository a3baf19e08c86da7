"""Emptying fields of stored objects, and of the copies that their events hold."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from billing.store.rows import Row
from billing.store.transaction import Transaction
from billing.webhooks.tables import Event

_SHOWN_AS = {"merchant_data": "metadata"}


def clear_fields(tx: Transaction, model: type[Row], ids: Sequence[str], blanks: Mapping[str, Any]) -> None:
    """`blanks` gives each field's new value."""
    tx.update(model, model.c.id.in_(ids), **blanks)
    shown = {_SHOWN_AS.get(name, name): blank for name, blank in blanks.items()}
    events = tx.where_in(Event, "object_id", ids, lock=True)
    for event in events:
        data = json.loads(event.data)
        for name in shown.keys() & data.keys():
            data[name] = {} if isinstance(data[name], dict) else shown[name]
        event.data = as_event_data(data)
    tx.save(events)


def as_event_data(document: Any) -> str:
    return json.dumps(document, ensure_ascii=False, separators=(",", ":"))
