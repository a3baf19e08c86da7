"""Signing in to the console through the organisation's OpenID Connect provider."""

from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, SecretStr, field_validator

from billing.sections import Section, WebAddress


class Grant(Section):
    role: Literal["finance", "support", "auditor", "totals"]
    merchant: str | None = None


def _role_alone(value: Any) -> Any:
    return {"role": value} if isinstance(value, str) else value


class OidcSettings(Section):
    issuer: WebAddress
    client_id: str
    client_secret: SecretStr
    scopes: list[str] = ["profile", "email"]
    groups_claim: str = "groups"
    groups: dict[str, Annotated[Grant, BeforeValidator(_role_alone)]] = Field(min_length=1)

    @field_validator("issuer")
    @classmethod
    def _cannot_be_overheard(cls, issuer: str) -> str:
        parts = urlsplit(issuer)
        if parts.scheme != "https" and parts.hostname not in ("127.0.0.1", "::1", "localhost"):
            raise ValueError("must be an https:// address")
        return issuer


class ConsoleSettings(Section):
    oidc: OidcSettings | None = None
