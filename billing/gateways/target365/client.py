"""Authenticated calls to Target365, and the keys that its callbacks are signed with."""

import json
import threading
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any
from urllib.parse import urlencode

import requests
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

from billing.clock import Clock
from billing.errors import GatewayUnavailable
from billing.gateways.http import GARBLED, CallFailed, HttpClient, address_of, reply_to_error
from billing.gateways.parsing import Fields, clean, read_json
from billing.gateways.target365.account import Target365Account
from billing.gateways.target365.signing import load_private_key, load_public_key, sign
from billing.gateways.wire import ForgedCallback, Outcome, Reply, UnreadableCallback

_KEY_CACHE = timedelta(hours=1)
_KEY_FETCH_SECONDS = 3


def encode_json(value: Any) -> str:
    """JSON without the null fields. A Decimal is written digit for digit, which `json` cannot do."""
    if isinstance(value, dict):
        pairs = (f'"{name}":{encode_json(item)}' for name, item in value.items() if item is not None)
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(encode_json, value)) + "]"
    return str(value) if isinstance(value, Decimal) else json.dumps(value)


class Client:
    def __init__(self, account: Target365Account, http: HttpClient, clock: Clock) -> None:
        self._account = account
        self._root = address_of(account.base_url, "/api")
        self._http = http
        self._clock = clock
        self._key = load_private_key(account.private_key.get_secret_value()) if account.private_key else None

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        query: dict[str, str] | None = None,
        **options: Any,
    ) -> requests.Response:
        url = f"{self._root}/{path}" + (f"?{urlencode(query)}" if query else "")
        content = b"" if body is None else encode_json(body).encode()
        headers = {"Content-Type": "application/json"} if content else {}
        if self._account.api_key:
            headers["X-ApiKey"] = self._account.api_key.get_secret_value()
        elif self._key and self._account.key_name:
            signature = sign(self._account.key_name, self._key, method, url, content, self._clock.now())
            headers["Authorization"] = f"HMAC {signature}"
        return self._http.request(method, url, data=content or None, headers=headers, **options)

    def act(self, method: str, path: str, body: object = None, **options: Any) -> Reply:
        """An accepting reply's `gateway_ref` is the last part of its Location, if it has one."""
        try:
            response = self.request(method, path, body, **options)
        except CallFailed as failure:
            return failure.reply
        if not 200 <= response.status_code < 300:
            return self._error_reply(response)
        # Creating is answered with 201. A 200 with some page in it may be a proxy's.
        is_page = response.content.lstrip().startswith(b"<")
        if response.status_code == 200 and (is_page or (method == "POST" and response.content)):
            return GARBLED
        created = clean(response.headers.get("Location", "").rstrip("/").rpartition("/")[2], 255)
        return Reply(Outcome.ACCEPTED, f"HTTP {response.status_code}", gateway_ref=created or None)

    def fetch(self, path: str, **options: Any) -> Any:
        """The JSON at the path, or None for a 404."""
        response = self.request("GET", path, **options)
        if response.status_code == 404:
            return None
        if response.status_code != 200:
            raise CallFailed(self._error_reply(response))
        try:
            document = read_json(response.content)
        except UnreadableCallback:
            document = None
        if document is None:
            raise CallFailed(GARBLED)
        return document

    def _error_reply(self, response: requests.Response) -> Reply:
        try:
            message = Fields(read_json(response.content)).text("Message", 500) or ""
        except UnreadableCallback:
            message = ""
        return self._account.without_secrets(reply_to_error(response.status_code, message))


@dataclass(frozen=True)
class _ServerKey:
    key: EllipticCurvePublicKey
    usable_from: datetime | None
    expires_at: datetime | None
    fetched_at: datetime


class ServerKeys:
    def __init__(self, client: Client, clock: Clock) -> None:
        self._client = client
        self._clock = clock
        self._keys: dict[str, _ServerKey] = {}
        self._fetching = threading.Lock()

    def is_at_hand(self, name: str) -> bool:
        """Whether `get` will need no call, also if it comes a moment later."""
        known = self._keys.get(name)
        return known is not None and self._clock.now() - known.fetched_at < _KEY_CACHE - timedelta(seconds=5)

    def get(self, name: str) -> EllipticCurvePublicKey:
        """Raises GatewayUnavailable when the key cannot be had, so that the callback is sent again."""
        now = self._clock.now()
        known = self._keys.get(name)
        if known is None:
            known = self._fetch_once(name)
        elif now - known.fetched_at > _KEY_CACHE:
            # Marked fresh first: while the vendor is down, one callback an hour waits for it, not each.
            self._keys[name] = known = _ServerKey(known.key, known.usable_from, known.expires_at, now)
            try:
                known = self._fetch(name)
            except GatewayUnavailable:
                return self.get(name)
        if (known.usable_from and now < known.usable_from) or (known.expires_at and now > known.expires_at):
            raise ForgedCallback("the signing key is not valid at this time")
        return known.key

    def _fetch_once(self, name: str) -> _ServerKey:
        if not self._fetching.acquire(timeout=_KEY_FETCH_SECONDS):
            raise GatewayUnavailable("the gateway's signing key could not be fetched")
        try:
            return self._keys.get(name) or self._fetch(name)
        finally:
            self._fetching.release()

    def _fetch(self, name: str) -> _ServerKey:
        document = self._client.fetch(f"server/public-keys/{name}", timeout_seconds=_KEY_FETCH_SECONDS)
        if document is None:
            self._keys.pop(name, None)
            raise ForgedCallback("the gateway does not know the signing key")
        try:
            fields = Fields(document)
            key = load_public_key(fields.required("publicKeyString"))
        except ValueError:
            raise CallFailed(GARBLED) from None
        known = _ServerKey(key, fields.moment("notUsableBefore"), fields.moment("expiry"), self._clock.now())
        self._keys[name] = known
        return known
