"""One object for one Idempotency-Key, also in a race."""

import hashlib
import json
from collections.abc import Sequence
from typing import cast

from pydantic import BaseModel

from billing.errors import Conflict
from billing.store.tables import IdempotencyKey
from billing.store.transaction import Transaction


def binding_of(merchant: str, key: str, kind: str, request: BaseModel, new_id: str) -> IdempotencyKey:
    # Only the fields sent count, so a field added in a later version leaves old keys valid.
    body = json.dumps(request.model_dump(mode="json", exclude_unset=True, exclude_none=True), sort_keys=True)
    fingerprint = hashlib.sha256(f"{kind}:{body}".encode()).hexdigest()
    return IdempotencyKey(merchant=merchant, key=key, fingerprint=fingerprint, object_id=new_id)


def claim_key(tx: Transaction, merchant: str, key: str, kind: str, request: BaseModel, new_id: str) -> str:
    """Binds the key to `new_id`, or returns the id that the same request bound it to before."""
    binding = binding_of(merchant, key, kind, request, new_id)
    return new_id if tx.insert_if_new(IdempotencyKey, binding) else cast(str, bound_id(tx, binding))


def claim_keys(tx: Transaction, bindings: Sequence[IdempotencyKey]) -> set[str]:
    """The ids of those whose key was free. Waits for rivals, in key order so that two cannot deadlock."""
    in_order = sorted(bindings, key=lambda binding: (binding.merchant, binding.key))
    if tx.insert(IdempotencyKey, in_order, skip_existing=True) < len(bindings):
        bindings = [one for one in bindings if (held := _holder(tx, one)) and held.object_id == one.object_id]
    return {binding.object_id for binding in bindings}


def bound_id(tx: Transaction, binding: IdempotencyKey) -> str | None:
    """What the same request has made before under this key."""
    earlier = _holder(tx, binding)
    if earlier and earlier.fingerprint != binding.fingerprint:
        raise Conflict(
            "idempotency_key_reused",
            "this Idempotency-Key was used with another request; "
            "send that request unchanged, or use a new key for this one",
        )
    return earlier.object_id if earlier else None


def _holder(tx: Transaction, binding: IdempotencyKey) -> IdempotencyKey | None:
    same = IdempotencyKey.c.merchant == binding.merchant, IdempotencyKey.c.key == binding.key
    return tx.first(IdempotencyKey, *same)
