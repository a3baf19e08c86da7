"""The key that a merchant's webhooks are signed with."""

import base64
from typing import Annotated

from pydantic import AfterValidator, SecretStr

_PREFIX = "whsec_"
_FEWEST_BYTES = 16
_STANDARD_BYTES = 24
_ADVICE = "make one with: echo whsec_$(openssl rand -base64 32)"


def _in_standard_form(secret: SecretStr) -> SecretStr:
    """Forgives quotes, line breaks, and a missing prefix or padding: none of them changes the key."""
    pasted = "".join(secret.get_secret_value().split()).strip("\"'")
    encoded = pasted.removeprefix(_PREFIX).rstrip("=")
    try:
        # Strictly, because the receivers' libraries disagree on what other characters mean.
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        raise ValueError(f"must be {_PREFIX} and then base64 (letters, digits, + and /); {_ADVICE}") from None
    if len(key) < _FEWEST_BYTES:
        raise ValueError(f"must hold at least {_FEWEST_BYTES} bytes; {_ADVICE}")
    return SecretStr(_PREFIX + base64.b64encode(key).decode())


def weakness_of(secret: SecretStr) -> str | None:
    """Only a warning, since released versions took shorter secrets than the standard does."""
    if len(base64.b64decode(secret.get_secret_value().removeprefix(_PREFIX))) >= _STANDARD_BYTES:
        return None
    return f"Standard Webhooks asks for at least {_STANDARD_BYTES} bytes; {_ADVICE}"


WebhookSecret = Annotated[SecretStr, AfterValidator(_in_standard_form)]
