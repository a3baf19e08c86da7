"""Target365's routes for transactions and out-messages, and the parts that serve the others."""

import time
from datetime import UTC, datetime
from urllib.parse import quote

from flask import Blueprint, Response, request

from sandbox.subscribers import Fate, Text
from sandbox.switches import Switch
from sandbox.target365.access import Access
from sandbox.target365.account import Account
from sandbox.target365.documents import Transaction
from sandbox.target365.keywords import Keywords
from sandbox.target365.one_click import OneClick
from sandbox.target365.passwords import Passwords
from sandbox.target365.register import Register
from sandbox.target365.requests import (
    checked,
    created,
    error,
    found,
    posted,
    posted_json,
    refuse,
    strex_price,
)
from sandbox.target365.transactions import Transactions
from sandbox.wire import Document, json_response
from sandbox.world import World

_LARGEST_BATCH = 100


class Target365:
    def __init__(self, world: World) -> None:
        self.access = Access(world.now)
        self.consents: set[tuple[str, str]] = set()
        """Who may be charged again, as (msisdn, service id)."""
        self.transactions = Transactions(world, self.access, self.consents)
        self.passwords = Passwords(world)
        self.one_click = OneClick(world, self.transactions)
        self.keywords = Keywords(world, self.access, self.consents)
        self.batch_sizes: list[int] = []
        self.block_seconds = 20.0
        """How long, in real time, a GET or DELETE waits for an unfinished transaction."""
        self._world = world
        self._switched = world.switches.apply
        api = Blueprint("api", __name__, url_prefix="/api")
        api.before_request(self._check_access)
        api.post("/strex/transactions")(self.post_transaction)
        api.get("/strex/transactions/<transaction_id>")(self.get_transaction)
        api.delete("/strex/transactions/<transaction_id>")(self.reverse_transaction)
        api.post("/out-messages")(self.post_message)
        api.post("/out-messages/batch")(self.post_batch)
        api.post("/prepare-msisdns")(self.prepare_numbers)
        api.get("/out-messages/<transaction_id>")(self.get_message)
        api.put("/out-messages/<transaction_id>")(self.put_message)
        api.delete("/out-messages/<transaction_id>")(self.delete_message)
        account, register = Account(self.access), Register(world, self.consents)
        for part in (account, register, self.passwords, self.one_click, self.keywords):
            part.add_routes(api)
        self.blueprint = Blueprint("target365", __name__, url_prefix="/target365")
        self.blueprint.register_blueprint(api)
        self.blueprint.get("/api/ping")(account.ping)
        self.blueprint.route("/one-click/<config_id>", methods=["GET", "POST"])(self.one_click.page)

    def hear(self, text: Text) -> None:
        if not self.transactions.hear_reply(text.msisdn, text.words):
            self.keywords.forward(text)

    def _check_access(self) -> Response | None:
        return None if self.access.admits_request() else error(401, "Authorization has been denied.")

    def post_transaction(self) -> Response:
        body = posted("transactionId", "shortNumber", "recipient")
        price = strex_price(body)
        return self._start(Transaction(body["transactionId"], body, price, False, self._world.now()))

    def post_message(self) -> Response:
        return self._start(self._message_from(posted_json()))

    def post_batch(self) -> Response:
        items = posted_json()
        if not isinstance(items, list) or not 0 < len(items) <= _LARGEST_BATCH:
            refuse(f"The body must list 1 to {_LARGEST_BATCH} messages.")
        self.batch_sizes.append(len(items))
        return self._start(*map(self._message_from, items))

    def prepare_numbers(self) -> Response:
        return Response(status=204)

    def put_message(self, transaction_id: str) -> Response:
        message = self._message_from(posted_json())
        if message.id != transaction_id:
            refuse("transactionId differs from the address.")
        return self._change_scheduled(transaction_id, message)

    def delete_message(self, transaction_id: str) -> Response:
        return self._change_scheduled(transaction_id, None)

    def _message_from(self, document: object) -> Transaction:
        body = checked(document, "sender", "recipient", "content")
        price = strex_price(body["strex"]) if body.get("strex") else None
        message_id = body.get("transactionId") or str(self._world.new_id(body["recipient"]))
        return Transaction(message_id, body, price, True, self._world.now(), due_at=_send_time(body))

    def _start(self, *transactions: Transaction) -> Response:
        first = transactions[0]

        def start() -> Response:
            problems = [self._problem_with(one) for one in transactions]
            problem = next(filter(None, problems), None)
            if not problem or (not all(problems) and self._switched(Switch.BATCH_IS_TAKEN_IN_PART)):
                for transaction, own_problem in zip(transactions, problems, strict=True):
                    if not own_problem:
                        self.transactions.start(transaction, self.passwords.check(transaction))
            if problem:
                refuse(problem)
            return created(f"{request.base_url.removesuffix('/batch')}/{quote(first.id)}")

        return self._world.over_the_wire(first.id, first.recipient, start)

    def _problem_with(self, transaction: Transaction) -> str | None:
        if self._world.subscribers.fate_of(transaction.recipient) in (Fate.REFUSED, Fate.OVER_QUOTA):
            return "recipient cannot be billed."
        lifetime = transaction.posted.get("timeToLive") or 0
        for is_at_odds, switch, problem in (
            (transaction.id in self.transactions.by_id, Switch.REPEAT_IS_REFUSED, "transactionId is in use."),
            (
                transaction.price and not transaction.terms.get("businessModel"),
                Switch.BUSINESS_MODEL_IS_REQUIRED,
                "businessModel is required.",
            ),
            (lifetime > 120, Switch.VALIDITY_IS_SHORTER, "timeToLive must be at most 120."),
            (
                self.passwords.is_wrong(transaction),
                Switch.PASSWORD_MAY_BE_RETRIED,
                "Wrong password. Try again.",
            ),
        ):
            if is_at_odds and self._switched(switch):
                return problem
        return None

    def _change_scheduled(self, transaction_id: str, replacement: Transaction | None) -> Response:
        with self._world.lock:
            self._world.run_due()
            message = self.transactions.by_id.get(transaction_id)
            if message is None or not message.is_message:
                return found(None)
            if not message.is_scheduled:
                return error(409, "The message has been sent.")
            del self.transactions.by_id[transaction_id]
            if replacement:
                self.transactions.start(replacement)
            return Response(status=204)

    def get_transaction(self, transaction_id: str) -> Response:
        self._wait_for(transaction_id)
        return self._show(transaction_id, is_message=False)

    def get_message(self, transaction_id: str) -> Response:
        return self._show(transaction_id, is_message=True)

    def _show(self, transaction_id: str, is_message: bool) -> Response:
        with self._world.lock:
            self._world.run_due()
            transaction = self.transactions.by_id.get(transaction_id)
            if transaction is None and not is_message:
                return found(self.one_click.unpaid(transaction_id))
            if transaction is None or transaction.is_message != is_message:
                return found(None)
            if transaction_id.startswith("-") and self._switched(Switch.REVERSAL_IS_NOT_SHOWN):
                return found(None)
            return json_response(self.transactions.fetch(transaction))

    def reverse_transaction(self, transaction_id: str) -> Response:
        self._wait_for(transaction_id)
        original = self.transactions.by_id.get(transaction_id)
        if original is None or (original.is_message and self._switched(Switch.SMS_CANNOT_BE_REVERSED)):
            return found(None)

        def reverse() -> Response:
            if not self.transactions.reverse(original):
                return error(409, "The transaction cannot be reversed.")
            response = json_response({"transactionId": f"-{transaction_id}"}, 201)
            response.location = f"{request.base_url.rpartition('/')[0]}/-{quote(transaction_id)}"
            return response

        return self._world.over_the_wire(f"-{transaction_id}", original.recipient, reverse)

    def _wait_for(self, transaction_id: str) -> None:
        started = time.monotonic()
        with self._world.lock:
            while (
                self.transactions.is_unfinished(transaction_id)
                and time.monotonic() - started < self.block_seconds
            ):
                self._world.lock.wait(0.1)


def _send_time(message: Document) -> datetime | None:
    try:
        moment = datetime.fromisoformat(message["sendTime"]) if message.get("sendTime") else None
    except ValueError:
        refuse("sendTime is not a date and time.")
    return moment.replace(tzinfo=moment.tzinfo or UTC) if moment else None
