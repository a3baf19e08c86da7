"""The sandbox alone over real HTTP, with a stand-in for the merchant's callback addresses."""

from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from urllib.parse import parse_qsl

import pytest
import requests
from werkzeug import Request, Response

from sandbox.server import serving
from sandbox.vendors import Sandbox


class Bench:
    number = "+4798079008"
    terms = {"merchantId": "mer_test", "price": 49.5, "serviceCode": "14002", "invoiceText": "Gave"}

    def __init__(self, stack, seed):
        self.now = datetime(2027, 1, 11, 9, tzinfo=UTC)
        self.sandbox = Sandbox(seed, lambda: self.now)
        self.sandbox.target365.block_seconds = 0
        self.world = self.sandbox.world
        self.heard = []
        self.answers = []
        """The merchant's next responses. After them it gives an empty 200."""
        self.url = stack.enter_context(serving(self.sandbox.app))
        self.merchant_url = stack.enter_context(serving(Request.application(self._hear)))
        self._session = stack.enter_context(requests.Session())
        self._session.trust_env = False

    def _hear(self, request):
        query = dict(parse_qsl(request.query_string.decode(), encoding="cp1252"))
        document = request.get_json(silent=True)
        self.heard.append(
            SimpleNamespace(
                path=request.path,
                query=query,
                json=document,
                body=request.get_data(),
                headers=request.headers,
            )
        )
        return self.answers.pop(0) if self.answers else Response()

    def call(self, method, path, **options):
        return self._session.request(method, self.url + path, allow_redirects=False, **options)

    def target365(self, method, path, body=None, **query):
        headers = {"X-ApiKey": "sandbox-api-key"}
        return self.call(method, f"/target365/api/{path}", json=body, params=query, headers=headers)

    def charge(self, transaction_id, **fields):
        body = {"transactionId": transaction_id, "shortNumber": "2002", "recipient": self.number}
        return self.target365("POST", "strex/transactions", body | self.terms | fields)

    def send(self, transaction_id, **fields):
        body = {"transactionId": transaction_id, "sender": "Avis", "recipient": self.number, "content": "Hei"}
        return self.target365("POST", "out-messages", body | fields)

    def outcome(self, transaction_id):
        return self.target365("GET", f"strex/transactions/{transaction_id}").json()["detailedStatusCode"]

    def offer(self, **fields):
        config = {
            "configId": "avis",
            "shortNumber": "2002",
            "redirectUrl": self.merchant_url + "/?id={TransactionId}",
        }
        return self.target365("PUT", "one-click/configs/avis", config | self.terms | fields)

    def wait(self, seconds=0):
        self.now += timedelta(seconds=seconds)
        while self.sandbox.tick():
            pass

    def texts(self, msisdn=number):
        return [sms.text for sms in self.world.subscribers.phones[msisdn]]

    def booked(self):
        return [(booking.reference, booking.amount) for booking in self.world.books]


@pytest.fixture
def open_bench():
    with ExitStack() as stack:
        yield lambda seed=0: Bench(stack, seed)


@pytest.fixture
def bench(open_bench):
    return open_bench()
