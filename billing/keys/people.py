"""People whom the organisation's provider vouches for. Each gets a row beside the keys, for life."""

import hashlib
import secrets
from collections.abc import Collection
from datetime import datetime

from billing.keys.tables import ApiKey, Role
from billing.settings.console import OidcSettings

PERSON_PREFIX = "id_"


def person_of(
    oidc: OidcSettings, subject: str, name: str, groups: Collection[str], now: datetime
) -> ApiKey | None:
    """Known by issuer and subject, since a name or an address can change. None if no group gives a role."""
    identity = hashlib.sha256(f"{oidc.issuer} {subject}".encode(errors="replace")).hexdigest()
    person = ApiKey(
        id=f"{PERSON_PREFIX}{identity[:20]}",
        digest=secrets.token_hex(32),  # of no key, so the API stays closed to them
        name="".join(filter(str.isprintable, name))[:200],
        role=Role.SUPPORT,  # until its groups say
        created_at=now,
        groups=[group for group in oidc.groups if group in groups],
    )
    return with_role(person, oidc)


def with_role(person: ApiKey, oidc: OidcSettings | None) -> ApiKey | None:
    """By the configuration as it is now. The first of its groups that the person is in counts."""
    for group, grant in oidc.groups.items() if oidc else ():
        if group in (person.groups or ()):
            person.role, person.merchant = Role(grant.role), grant.merchant
            return person
    return None
