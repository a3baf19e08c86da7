"""`[alerts]`: where people are told."""

import hashlib
import logging
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import AfterValidator, SecretStr

from billing.sections import Section

if TYPE_CHECKING:
    from apprise import NotifyBase


def apprise_service(url: SecretStr) -> "NotifyBase | None":
    """None if Apprise cannot read the address. Importing it takes half a second, so few processes do."""
    # Its log quotes addresses and their servers' answers.
    logging.getLogger("apprise").disabled = True
    from apprise import Apprise

    try:
        return Apprise.instantiate(url.get_secret_value().strip())
    except Exception:  # its parsers raise what they like, and may quote the address
        return None


def _check_address(url: SecretStr) -> SecretStr:
    if apprise_service(url) is None:
        raise ValueError("must be an Apprise address, such as mailtos://user:password@example.com")
    return url


class AlertAddress(NamedTuple):
    id: str
    """What the database knows it by: a digest too short to give the address away."""
    name: str
    """What people are shown."""
    url: SecretStr


class AlertSettings(Section):
    urls: list[Annotated[SecretStr, AfterValidator(_check_address)]] = []

    @property
    def addresses(self) -> list[AlertAddress]:
        """One that is listed twice counts once."""
        found: dict[str, AlertAddress] = {}
        for place, url in enumerate(self.urls):
            text = url.get_secret_value().strip()
            digest = hashlib.sha256(text.encode()).hexdigest()[:8]
            name = f"alerts.urls.{place} ({text.partition(':')[0]})"
            found.setdefault(digest, AlertAddress(digest, name, url))
        return list(found.values())
