"""API keys and ECDSA signatures, on requests in and callbacks out."""

import base64
import hashlib
import uuid
from collections.abc import Callable
from datetime import datetime
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from flask import request

from sandbox.outbox import Callback

API_KEY = "sandbox-api-key"
MERCHANT_ID = "mer_test"


def _message(method: str, url: str, stamp: str, nonce: str, body: bytes) -> bytes:
    content_hash = base64.b64encode(hashlib.sha256(body).digest()) if body else b""
    return (method + url).lower().encode() + (stamp + nonce).encode() + content_hash


class Access:
    def __init__(self, now: Callable[[], datetime]) -> None:
        self.api_key = API_KEY
        self.client_keys: dict[str, ec.EllipticCurvePublicKey] = {}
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
        return is_fresh and scheme in ("HMAC", "ECDSA")

    def sign(self, callback: Callback) -> dict[str, str]:
        if not self.signs_callbacks:
            return {}
        stamp, nonce = str(int(self._now().timestamp())), str(uuid.uuid4())
        message = _message(callback.method, callback.url, stamp, nonce, callback.body)
        halves = utils.decode_dss_signature(self._server_key.sign(message, ec.ECDSA(hashes.SHA256())))
        signature = base64.b64encode(b"".join(half.to_bytes(32) for half in halves)).decode()
        return {"X-ECDSA-Signature": f"{self.server_key_name}:{stamp}:{nonce}:{signature}"}

    def server_key_document(self) -> dict[str, Any]:
        der = self._server_key.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )
        return {
            "name": self.server_key_name,
            "publicKeyString": base64.b64encode(der).decode(),
            "signAlgo": "ECDsaP256",
            "hashAlgo": "SHA256",
            "notUsableBefore": "2000-01-01T00:00:00+00:00",
            "expiry": "2100-01-01T00:00:00+00:00",
        }
