"""What a route can ask about the request that it is serving."""

import hashlib

from flask import current_app, g, request

from billing.errors import InvalidInput, NotFound
from billing.keys.access import actor_name
from billing.keys.tables import ApiKey
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.store.records import Record
from billing.store.transaction import Condition, R
from service.web.tracing import note_payment


def runtime() -> Runtime:
    current: Runtime = current_app.extensions["runtime"]
    return current


def caller() -> ApiKey:
    key: ApiKey = g.key
    return key


def actor() -> str:
    return actor_name(caller())


def merchant() -> str:
    """For routes open to merchant keys alone."""
    return caller().merchant or ""


def visible(model: type[Record]) -> list[Condition]:
    """A merchant key sees only its merchant's rows."""
    own = caller().merchant
    return [] if own is None else [model.c.merchant == own]


def find(model: type[R], object_id: str) -> R:
    """Another merchant's object is as absent as one that does not exist."""
    with runtime().db.read() as tx:
        record = tx.get(model, object_id)
    if record is None or caller().merchant not in (None, vars(record)["merchant"]):
        raise NotFound("there is no such object")
    note_payment(object_id if model is Payment else vars(record).get("payment_id"))
    return record


def idempotency_key() -> str:
    """Hashed, because it is kept for good and merchants build keys from phone numbers."""
    key = request.headers.get("Idempotency-Key", "").strip()
    if not 0 < len(key) <= 255 or "\x00" in key:
        raise InvalidInput("Idempotency-Key", "this header is required, with 1 to 255 characters")
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32]
