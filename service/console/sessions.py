"""Who is signed in. Kept in the database, so that signing out holds on every node."""

import hashlib
import math
import secrets
from datetime import timedelta
from ipaddress import ip_network

import sqlalchemy as sa

from billing.errors import InvalidInput, RateLimited
from billing.keys.access import find_key
from billing.keys.people import with_role
from billing.keys.tables import ApiKey, Role
from billing.runtime import Runtime
from billing.sentences import say
from billing.store.transaction import Transaction
from service.console.tables import ConsoleSession, SignInAttempts

LIFETIME = timedelta(hours=12)
MAX_ATTEMPTS = 10
ATTEMPT_WINDOW = timedelta(minutes=15)


def new_token() -> str:
    return secrets.token_urlsafe(32)


def sign_in(runtime: Runtime, secret: str, address: str) -> str:
    """Returns the new session's token."""
    count_attempt(runtime, address)
    key = find_key(runtime, secret)
    if key is None:
        raise InvalidInput("key", "is not known, or has been revoked")
    if key.role == Role.MERCHANT:
        raise InvalidInput(
            "key", "is a merchant's key; the console needs a finance key, or one for support or an auditor"
        )
    with runtime.db.write() as tx:
        return _begin(runtime, tx, key, address)


def sign_in_person(runtime: Runtime, person: ApiKey, address: str) -> str:
    """The provider's word is the latest, also on a person who was revoked here."""
    with runtime.db.write() as tx:
        tx.insert_if_new(ApiKey, person)
        (stored,) = tx.where_in(ApiKey, "id", [person.id], lock=True)
        if stored.revoked_at:
            tx.delete(ConsoleSession, ConsoleSession.c.key_id == person.id)
        stored.role, stored.merchant, stored.revoked_at = person.role, person.merchant, None
        stored.name, stored.groups = person.name, person.groups
        tx.save([stored])
        return _begin(runtime, tx, person, address)


def _begin(runtime: Runtime, tx: Transaction, key: ApiKey, address: str) -> str:
    token, now = new_token(), runtime.clock.now()
    tx.delete(SignInAttempts, SignInAttempts.c.id == _client(address))
    tx.delete(ConsoleSession, ConsoleSession.c.expires_at <= now)
    tx.insert(ConsoleSession, [ConsoleSession(id=_digest(token), key_id=key.id, expires_at=now + LIFETIME)])
    return token


def sign_out(runtime: Runtime, token: str) -> None:
    with runtime.db.write() as tx:
        tx.delete(ConsoleSession, ConsoleSession.c.id == _digest(token))


def signed_in_key(runtime: Runtime, token: str) -> ApiKey | None:
    """Never cached, so a revoked key is out at once."""
    live = (ConsoleSession.c.id == _digest(token), ConsoleSession.c.expires_at > runtime.clock.now())
    its_key = ApiKey.c.id.in_(sa.select(ConsoleSession.c.key_id).where(*live))
    with runtime.db.read() as tx:
        key = tx.first(ApiKey, its_key, ApiKey.c.revoked_at.is_(None))
    return with_role(key, runtime.settings.console.oidc) if key and key.groups is not None else key


def keep_screen_signed_in(runtime: Runtime, key: ApiKey, token: str) -> None:
    """For a `totals` key, with one write an hour. A person must go back to the provider, like any other."""
    if key.role != Role.TOTALS or key.groups is not None:
        return
    until = runtime.clock.now() + LIFETIME
    with runtime.db.read() as tx:
        session = tx.get(ConsoleSession, _digest(token))
    if session and session.expires_at < until - timedelta(hours=1):
        with runtime.db.write() as tx:
            tx.update(ConsoleSession, ConsoleSession.c.id == session.id, expires_at=until)


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _client(address: str) -> str:
    """One IPv6 subscriber has a whole /64 to choose from."""
    return str(ip_network((address, 64), strict=False)) if ":" in address else address


def count_attempt(runtime: Runtime, address: str) -> None:
    """Comes before the attempt is looked at, so that those made side by side cannot pass the limit."""
    client, now = _client(address), runtime.clock.now()
    with runtime.db.write() as tx:
        tx.lock("console attempts")
        tx.delete(SignInAttempts, SignInAttempts.c.expires_at <= now)
        earlier = tx.get(SignInAttempts, client)
        if earlier is None:
            first = SignInAttempts(id=client, attempts=1, expires_at=now + ATTEMPT_WINDOW)
            tx.insert(SignInAttempts, [first])
        elif earlier.attempts < MAX_ATTEMPTS:
            tx.update(SignInAttempts, SignInAttempts.c.id == client, attempts=earlier.attempts + 1)
        else:
            seconds = math.ceil((earlier.expires_at - now).total_seconds())
            raise RateLimited(
                say("too many attempts; try again in {minutes} min", minutes=math.ceil(seconds / 60)), seconds
            )
