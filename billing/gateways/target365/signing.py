"""Target365's ECDSA signatures: `keyName:unixSeconds:nonce:signature`, on requests and callbacks."""

import base64
import hashlib
import re
import uuid
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature

from billing.gateways.wire import ForgedCallback

VALID_SECONDS = 300
_ALGORITHM = ec.ECDSA(hashes.SHA256())
_CNG_P256_PRIVATE = b"ECS2\x20\x00\x00\x00"
_KEY_RULE = (
    "must be an unencrypted P-256 key, as PEM, base64 DER, a base64 CNG blob or 64 hex digits. "
    "An RSA key cannot be converted: make a key with `openssl ecparam -name prime256v1 -genkey -noout`, "
    "and register its public half in Strex Connect as ECDsaP256"
)
_HEADER = re.compile(r"(\w[\w.-]{0,99}):([0-9]{1,12}):([\w-]{1,100}):([A-Za-z0-9+/]{86}==)", re.ASCII)


def load_private_key(text: str) -> ec.EllipticCurvePrivateKey:
    """Takes the forms that the vendor's SDKs use: PEM, base64 DER, a base64 CNG blob, or 64 hex digits."""
    key: object
    try:
        if re.fullmatch(r"[0-9a-fA-F]{64}", text):
            key = ec.derive_private_key(int(text, 16), ec.SECP256R1())
        elif "-----BEGIN" in text:
            key = serialization.load_pem_private_key(text.encode(), None)
        else:
            key = _from_bytes(base64.b64decode(text))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey) or not isinstance(key.curve, ec.SECP256R1):
        raise ValueError(_KEY_RULE)
    return key


def _from_bytes(raw: bytes) -> object:
    if not raw.startswith(_CNG_P256_PRIVATE):
        return serialization.load_der_private_key(raw, None)
    # After the header come x, y and the secret. The point is compared, so that a damaged blob is refused.
    key = ec.derive_private_key(int.from_bytes(raw[72:]), ec.SECP256R1())
    point = key.public_key().public_numbers()
    return key if raw[8:72] == point.x.to_bytes(32) + point.y.to_bytes(32) else None


def load_public_key(base64_der: str) -> ec.EllipticCurvePublicKey:
    key = serialization.load_der_public_key(base64.b64decode(base64_der))
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise ValueError("not an elliptic-curve key")
    return key


def _signed_text(method: str, url: str, seconds: int, nonce: str, body: bytes) -> bytes:
    digest = base64.b64encode(hashlib.sha256(body).digest()).decode() if body else ""
    return f"{method.lower()}{url.lower()}{seconds}{nonce}{digest}".encode()


def sign(
    key_name: str, key: ec.EllipticCurvePrivateKey, method: str, url: str, body: bytes, now: datetime
) -> str:
    seconds, nonce = int(now.timestamp()), str(uuid.uuid4())
    r, s = decode_dss_signature(key.sign(_signed_text(method, url, seconds, nonce, body), _ALGORITHM))
    return f"{key_name}:{seconds}:{nonce}:{base64.b64encode(r.to_bytes(32) + s.to_bytes(32)).decode()}"


@dataclass(frozen=True)
class Signature:
    key_name: str
    seconds: int
    nonce: str
    raw: bytes

    @classmethod
    def read(cls, header: str, now: datetime) -> "Signature":
        parts = _HEADER.fullmatch(header.strip())
        if parts is None:
            raise ForgedCallback("the signature is malformed")
        if abs(now.timestamp() - int(parts[2])) > VALID_SECONDS:
            raise ForgedCallback(f"the signature is more than {VALID_SECONDS} s from our clock")
        return cls(parts[1], int(parts[2]), parts[3], base64.b64decode(parts[4]))

    def verify(self, key: ec.EllipticCurvePublicKey, method: str, urls: list[str], body: bytes) -> None:
        """It must be over one of the addresses."""
        der = encode_dss_signature(int.from_bytes(self.raw[:32]), int.from_bytes(self.raw[32:]))
        for url in urls:
            with suppress(InvalidSignature):
                return key.verify(der, _signed_text(method, url, self.seconds, self.nonce, body), _ALGORITHM)
        raise ForgedCallback("the signature does not match")
