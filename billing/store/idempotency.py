"""One object for one Idempotency-Key, also in a race."""

import hashlib
import json

from pydantic import BaseModel

from billing.errors import Conflict
from billing.store.tables import IdempotencyKey
from billing.store.transaction import Transaction


def claim_key(tx: Transaction, merchant: str, key: str, kind: str, request: BaseModel, new_id: str) -> str:
    """Binds the key to `new_id`, or returns the id that the same request bound it to before."""
    # Only the fields sent count, so a field added in a later version leaves old keys valid.
    body = json.dumps(request.model_dump(mode="json", exclude_unset=True, exclude_none=True), sort_keys=True)
    fingerprint = hashlib.sha256(f"{kind}:{body}".encode()).hexdigest()
    binding = IdempotencyKey.new(merchant=merchant, key=key, fingerprint=fingerprint, object_id=new_id)
    if tx.insert_if_new(IdempotencyKey, binding):
        return new_id
    (earlier,) = tx.all(IdempotencyKey, IdempotencyKey.c.merchant == merchant, IdempotencyKey.c.key == key)
    if earlier.fingerprint != fingerprint:
        raise Conflict(
            "idempotency_key_reused",
            "this Idempotency-Key was used with another request; "
            "send that request unchanged, or use a new key for this one",
        )
    return earlier.object_id
