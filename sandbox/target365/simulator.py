import json
import time

from flask import Blueprint, Response, request

from sandbox.subscribers import Fate
from sandbox.target365.access import Access
from sandbox.target365.requests import Document, created, error, posted, refuse, strex_price
from sandbox.target365.transactions import Transactions
from sandbox.world import World


def _json(document: Document, status: int = 200) -> Response:
    return Response(json.dumps(document, default=float), status, mimetype="application/json")


class Target365:
    def __init__(self, world: World) -> None:
        self.access = Access(world.now)
        self.transactions = Transactions(world, self.access)
        self.block_seconds = 20.0
        """How long, in real time, a GET or DELETE waits for an unfinished transaction."""
        self._world = world
        self.blueprint = routes = Blueprint("target365", __name__, url_prefix="/target365/api")
        routes.before_request(self._check_access)
        routes.get("/ping")(self.ping)
        routes.get("/server/public-keys/<name>")(self.get_server_key)
        routes.post("/strex/transactions")(self.post_transaction)
        routes.get("/strex/transactions/<transaction_id>")(self.get_transaction)
        routes.delete("/strex/transactions/<transaction_id>")(self.reverse_transaction)
        routes.post("/out-messages")(self.post_message)
        routes.get("/out-messages/<transaction_id>")(self.get_message)

    def tick(self) -> None:
        self.transactions.finish_due()

    def _check_access(self) -> Response | None:
        return None if self.access.admits_request() else error(401, "Authorization has been denied.")

    def ping(self) -> str:
        return "pong"

    def get_server_key(self, name: str) -> Response:
        known = name == self.access.server_key_name
        return _json(self.access.server_key_document()) if known else error(404, "No such key.")

    def post_transaction(self) -> Response:
        body = posted("transactionId", "shortNumber", "recipient")
        return self._start(body, strex_price(body), is_message=False)

    def post_message(self) -> Response:
        body = posted("transactionId", "sender", "recipient", "content")
        return self._start(body, strex_price(body["strex"]) if body.get("strex") else None, is_message=True)

    def _start(self, body: Document, price: int | None, is_message: bool) -> Response:
        def start() -> Response:
            if self._world.subscribers.fate_of(body["recipient"]) in (Fate.REFUSED, Fate.OVER_QUOTA):
                refuse("recipient cannot be billed.")
            self.transactions.start(body, price, is_message)
            return created(f"{request.base_url}/{body['transactionId']}")

        return self._world.over_the_wire(body["transactionId"], body["recipient"], start)

    def get_transaction(self, transaction_id: str) -> Response:
        self._wait_for(transaction_id)
        return self._show(transaction_id, is_message=False)

    def get_message(self, transaction_id: str) -> Response:
        return self._show(transaction_id, is_message=True)

    def _show(self, transaction_id: str, is_message: bool) -> Response:
        with self._world.lock:
            self.transactions.finish_due()
            transaction = self.transactions.by_id.get(transaction_id)
            if transaction is None or transaction.is_message != is_message:
                return error(404, "Not found.")
            return _json(transaction.document())

    def reverse_transaction(self, transaction_id: str) -> Response:
        self._wait_for(transaction_id)
        original = self.transactions.by_id.get(transaction_id)
        if original is None:
            return error(404, "Not found.")

        def reverse() -> Response:
            if not self.transactions.reverse(original):
                return error(409, "The transaction cannot be reversed.")
            return _json({"transactionId": f"-{transaction_id}"}, 201)

        return self._world.over_the_wire(f"-{transaction_id}", original.recipient, reverse)

    def _wait_for(self, transaction_id: str) -> None:
        started = time.monotonic()
        with self._world.lock:
            while (
                self.transactions.is_unfinished(transaction_id)
                and time.monotonic() - started < self.block_seconds
            ):
                self._world.lock.wait(0.1)
