"""The organisation's OpenID Connect provider: the code flow, with state, nonce and PKCE."""

import hmac
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import requests
import structlog
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.flask_client import FlaskOAuth2App
from joserfc.errors import JoseError
from werkzeug.exceptions import BadGateway, Forbidden

from billing.keys.people import person_of
from billing.keys.tables import ApiKey
from billing.settings.console import OidcSettings
from service.console.language import _

log = structlog.get_logger()

_TIMEOUT_SECONDS = 10


class Provider:
    """An `errand` is one sign-in's secret, kept in the browser's cookie. Its three proofs derive from it."""

    def __init__(self, settings: OidcSettings, return_url: str) -> None:
        self._settings, self._return_url = settings, return_url
        self._client = FlaskOAuth2App(
            framework=None,
            client_id=settings.client_id,
            client_secret=settings.client_secret.get_secret_value(),
            server_metadata_url=f"{settings.issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={
                "scope": " ".join(dict.fromkeys(["openid", *settings.scopes])),
                "code_challenge_method": "S256",
                "default_timeout": _TIMEOUT_SECONDS,
            },
        )

    def address_for(self, errand: str) -> str:
        proofs = {name: _proof(errand, name) for name in ("state", "nonce", "code_verifier")}
        with _talking():
            return str(self._client.create_authorization_url(self._return_url, **proofs)["url"])

    def person(self, errand: str, code: str, now: datetime) -> ApiKey:
        with _talking():
            claims = self._claims(errand, code)
        groups = claims.get(self._settings.groups_claim)
        names = [str(group) for group in (groups if isinstance(groups, list) else [groups]) if group]
        person = person_of(self._settings, str(claims["sub"]), _name_in(claims), names, now)
        if person is None:
            log.warning("sign_in_without_role", has_groups_claim=groups is not None)
            raise Forbidden(
                _("You are in no group that has a role here. Ask whoever runs this service to give you one.")
            )
        return person

    def _claims(self, errand: str, code: str) -> dict[str, Any]:
        client, settings = self._client, self._settings
        verifier = _proof(errand, "code_verifier")
        token = client.fetch_access_token(self._return_url, code=code, code_verifier=verifier)
        expected = {
            "iss": {"essential": True, "values": [settings.issuer.rstrip("/") + end for end in ("", "/")]},
            "aud": {"essential": True, "value": settings.client_id},
        }
        claims = client.parse_id_token(token, _proof(errand, "nonce"), expected)
        if claims is None:
            raise ValueError("the answer has no id_token")
        # Some providers keep the ID token small.
        if settings.groups_claim not in claims and "userinfo_endpoint" in client.server_metadata:
            more = client.userinfo(token=token)
            if more.get("sub") == claims["sub"]:
                return {**more, **claims}
        return dict(claims)


def is_answer_to(errand: str, state: str) -> bool:
    return bool(errand) and hmac.compare_digest(_proof(errand, "state").encode(), state.encode())


def _proof(errand: str, name: str) -> str:
    return hmac.digest(errand.encode(), name.encode(), "sha256").hex()


def _name_in(claims: dict[str, Any]) -> str:
    name, address = claims.get("name"), claims.get("email") or claims.get("preferred_username")
    return f"{name} <{address}>" if name and address else str(name or address or claims["sub"])


@contextmanager
def _talking() -> Iterator[None]:
    try:
        yield
    except (AuthlibBaseError, JoseError, requests.RequestException, RuntimeError, ValueError) as error:
        log.warning("sign_in_provider_failed", error=f"{type(error).__name__}: {error}")
        raise BadGateway(
            _(
                "Your organisation's sign-in gave no answer that could be trusted. Try again, or use a key. "
                "Whoever runs this service finds the cause in its log."
            )
        ) from None
