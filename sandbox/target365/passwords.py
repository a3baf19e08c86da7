"""One-time passwords: a code is sent under an id, and a transaction with that id must bring it."""

from dataclasses import dataclass
from datetime import datetime
from urllib.parse import quote

from flask import Blueprint, Response, request

from sandbox.subscribers import Fate
from sandbox.target365.documents import Transaction
from sandbox.target365.requests import created, found, minutes, posted, refuse, require_merchant
from sandbox.wire import Document
from sandbox.world import World

CODE = "1234"


@dataclass(frozen=True)
class _Password:
    posted: Document
    expires_at: datetime


class Passwords:
    def __init__(self, world: World) -> None:
        self._by_id: dict[str, _Password] = {}
        self._world = world

    def add_routes(self, api: Blueprint) -> None:
        api.post("/strex/one-time-passwords")(self.post_password)
        api.get("/strex/one-time-passwords/<transaction_id>")(self.get_password)

    def post_password(self) -> Response:
        body = posted("transactionId", "merchantId", "recipient")
        require_merchant(body["merchantId"])
        lifetime = minutes(body, "timeToLive", 2)
        transaction_id, msisdn = body["transactionId"], body["recipient"]

        def send() -> Response:
            if self._world.subscribers.fate_of(msisdn) in (Fate.REFUSED, Fate.OVER_QUOTA):
                refuse("recipient cannot be billed.")
            if transaction_id not in self._by_id:
                now = self._world.now()
                shown = body | {"created": now.isoformat(), "delivered": True}
                self._by_id[transaction_id] = _Password(shown, now + lifetime)
                parts = [body.get("messagePrefix"), f"Engangskoden din er {CODE}.", body.get("messageSuffix")]
                self._world.ring(msisdn, body.get("sender") or "Strex", " ".join(filter(None, parts)))
            return created(f"{request.base_url}/{quote(transaction_id)}")

        return self._world.over_the_wire(f"password:{transaction_id}", msisdn, send)

    def get_password(self, transaction_id: str) -> Response:
        password = self._by_id.get(transaction_id)
        return found(password and password.posted)

    def is_wrong(self, transaction: Transaction) -> bool:
        return transaction.id in self._by_id and transaction.posted.get("oneTimePassword") != CODE

    def check(self, transaction: Transaction) -> str | None:
        """The detailed code that the transaction fails with, if any. A recurring password grants consent."""
        password, code = self._by_id.get(transaction.id), transaction.posted.get("oneTimePassword")
        if password is None:
            return None if code is None else "OneTimePasswordFailed"
        if self._world.now() >= password.expires_at:
            return "OneTimePasswordExpired"
        if (code, transaction.recipient) != (CODE, password.posted["recipient"]):
            return "OneTimePasswordFailed"
        transaction.grants_consent = bool(password.posted.get("recurring"))
        return None
