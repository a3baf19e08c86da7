"""What a route can ask about the request that it is serving."""

import hashlib
from collections.abc import Iterable

from flask import current_app, g, request

from billing.cases.desk import record_decision
from billing.errors import InvalidInput, NotFound
from billing.keys.access import actor_name
from billing.keys.tables import ApiKey, Role
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.sentences import Term, say
from billing.store.rows import Row
from billing.store.transaction import Condition, R
from service.privacy.lookups import record_lookup
from service.web.tracing import trace_payment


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


def visible(model: type[Row]) -> list[Condition]:
    """A merchant key sees only its merchant's rows."""
    own = caller().merchant
    return [] if own is None else [model.c.merchant == own]


def own_row(model: type[R], object_id: str) -> R:
    """Another merchant's object is as absent as one that does not exist."""
    with runtime().db.read() as tx:
        record = tx.get(model, object_id)
    if record is None or caller().merchant not in (None, vars(record)["merchant"]):
        raise absent(model)
    return record


def absent(model: type[Row]) -> NotFound:
    kind = model.table.name.replace("_", " ").removesuffix("s")
    return NotFound(say("there is no such {code} that this key can see; check the id", code=Term(kind)))


def find(model: type[R], object_id: str) -> R:
    record = own_row(model, object_id)
    trace_payment(object_id if model is Payment else vars(record).get("payment_id"))
    log_shown([record])
    return record


def log_lookup(msisdn: str) -> None:
    """Comes before anything is shown. A merchant's key is a program that has the number already."""
    if caller().role != Role.MERCHANT:
        record_lookup(runtime(), caller(), msisdn)


def log_shown(records: Iterable[Row]) -> None:
    """Support sees only what it looks up, whatever it found it by."""
    if caller().role == Role.SUPPORT:
        for number in filter(None, {vars(record).get("msisdn") for record in records}):
            log_lookup(number)


def log_decision(object_id: str, action: str, note: str | None = None) -> None:
    """For what merchants' programs do all day, and staff only by decision."""
    if caller().role != Role.MERCHANT:
        with runtime().db.write() as tx:
            record_decision(runtime(), tx, object_id, action, actor(), note)


def idempotency_key() -> str:
    """Hashed, because it is kept for good and merchants build keys from phone numbers."""
    key = request.headers.get("Idempotency-Key", "").strip()
    if not 0 < len(key) <= 255 or "\x00" in key:
        raise InvalidInput("Idempotency-Key", "this header is required, with 1 to 255 characters in ASCII")
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32]
