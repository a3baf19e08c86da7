"""Making, finding and revoking keys. Only a key's hash is stored."""

import hashlib
import secrets
from functools import partial

from billing.errors import InvalidInput, NotFound
from billing.keys.tables import ApiKey, Role
from billing.runtime import Runtime
from billing.spelling import one_of


def _digest(key: str) -> str:
    # 256 random bits cannot be guessed, so a slow password hash would add nothing.
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def create_key(runtime: Runtime, role: Role, merchant: str | None = None, name: str | None = None) -> str:
    if name is not None and not (name.strip() and name.isprintable() and len(name) <= 100):
        raise InvalidInput("name", "must be 1 to 100 printable characters")
    if (role is Role.MERCHANT or merchant is not None) and merchant not in runtime.settings.merchants:
        raise InvalidInput("merchant", one_of(merchant, runtime.settings.merchants))
    key_id = f"sb_{secrets.token_hex(5)}"
    key = f"{key_id}_{secrets.token_hex(32)}"
    row = ApiKey(
        id=key_id,
        digest=_digest(key),
        role=role,
        merchant=merchant,
        name=name,
        created_at=runtime.clock.now(),
    )
    with runtime.db.write() as tx:
        tx.insert(ApiKey, [row])
    return key


def find_key(runtime: Runtime, key: str) -> ApiKey | None:
    """Never cached, so a revoked key is out at once on every node. Those who ask together share a query."""
    digest = _digest(key)
    rows = runtime.key_lookups.join(digest, partial(_keys_with, runtime))
    return next((row for row in rows if row.digest == digest and row.revoked_at is None), None)


def _keys_with(runtime: Runtime, digests: list[str]) -> list[ApiKey]:
    with runtime.db.read() as tx:
        return tx.where_in(ApiKey, "digest", set(digests))


def list_keys(runtime: Runtime) -> list[ApiKey]:
    with runtime.db.read() as tx:
        return tx.all(ApiKey, order_by=[ApiKey.c.created_at])


def revoke_key(runtime: Runtime, id_or_key: str) -> str:
    key_id = "_".join(id_or_key.split("_")[:2])
    with runtime.db.write() as tx:
        if tx.get(ApiKey, key_id) is None:
            raise NotFound("there is no such key; `strex-billing keys list` shows the ids")
        tx.update(
            ApiKey, ApiKey.c.id == key_id, ApiKey.c.revoked_at.is_(None), revoked_at=runtime.clock.now()
        )
    return key_id


def actor_name(key: ApiKey) -> str:
    """Who a decision made with this key is recorded under."""
    return f"{key.name} ({key.id})" if key.name else key.id
