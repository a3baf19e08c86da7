"""API keys and ECDSA signatures, on requests in and callbacks out."""

import base64
import hashlib
import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from flask import request

from sandbox.outbox import Callback

API_KEY = "sandbox-api-key"
MERCHANT_ID = "mer_test"
SHORT_NUMBER = "2002"
_FAR_OFF = datetime(2100, 1, 1, tzinfo=UTC)


def _message(method: str, url: str, stamp: str, nonce: str, body: bytes) -> bytes:
    content_hash = base64.b64encode(hashlib.sha256(body).digest()) if body else b""
    return (method + url).lower().encode() + (stamp + nonce).encode() + content_hash


class Access:
    def __init__(self, now: Callable[[], datetime]) -> None:
        self.api_key = API_KEY
        self.client_keys: dict[str, ec.EllipticCurvePublicKey] = {}
        self.client_keys_expire_at = _FAR_OFF
        self.signs_callbacks = True
        self.server_key_name = f"sandbox-{uuid.uuid4().hex[:8]}"
        self._server_key = ec.generate_private_key(ec.SECP256R1())
        self._now = now
        self._nonces: set[str] = set()

    def admits_request(self) -> bool:
        if request.headers.get("X-ApiKey") == self.api_key:
            return True
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        try:
            key_name, stamp, nonce, signature = credentials.split(":")
            raw = base64.b64decode(signature)
            url = request.host_url.rstrip("/") + request.environ["RAW_URI"]
            self.client_keys[key_name].verify(
                utils.encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:])),
                _message(request.method, url, stamp, nonce, request.get_data()),
                ec.ECDSA(hashes.SHA256()),
            )
            is_fresh = abs(self._now().timestamp() - int(stamp)) <= 300 and nonce not in self._nonces
        except (ValueError, KeyError, InvalidSignature):
            return False
        self._nonces.add(nonce)
        return is_fresh and scheme in ("HMAC", "ECDSA") and self._now() < self.client_keys_expire_at

    def sign(self, callback: Callback) -> dict[str, str]:
        if not self.signs_callbacks:
            return {}
        stamp, nonce = str(int(self._now().timestamp())), str(uuid.uuid4())
        message = _message(callback.method, callback.url, stamp, nonce, callback.body)
        halves = utils.decode_dss_signature(self._server_key.sign(message, ec.ECDSA(hashes.SHA256())))
        signature = base64.b64encode(b"".join(half.to_bytes(32) for half in halves)).decode()
        return {"X-ECDSA-Signature": f"{self.server_key_name}:{stamp}:{nonce}:{signature}"}

    def server_key_document(self) -> dict[str, Any]:
        return _key_document(self.server_key_name, self._server_key.public_key(), _FAR_OFF)

    def client_key_documents(self) -> dict[str, dict[str, Any]]:
        expiry = self.client_keys_expire_at
        return {name: _key_document(name, key, expiry) for name, key in self.client_keys.items()}

    def add_client_key(self, name: str, pem: bytes) -> None:
        """Takes the public key, or the private one that it belongs to."""
        key: object
        try:
            is_private = b"PRIVATE KEY" in pem
            key = (
                serialization.load_pem_private_key(pem, None).public_key()
                if is_private
                else serialization.load_pem_public_key(pem)
            )
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, ec.EllipticCurvePublicKey) or not isinstance(key.curve, ec.SECP256R1):
            raise ValueError("it is not an unencrypted P-256 key in PEM")
        self.client_keys[name] = key


def _key_document(name: str, key: ec.EllipticCurvePublicKey, expiry: datetime) -> dict[str, Any]:
    der = key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    return {
        "name": name,
        "publicKeyString": base64.b64encode(der).decode(),
        "signAlgo": "ECDsaP256",
        "hashAlgo": "SHA256",
        "notUsableBefore": "2000-01-01T00:00:00+00:00",
        "expiry": expiry.isoformat(),
    }
