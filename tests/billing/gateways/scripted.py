"""A server on loopback that gives the answers a test lines up, and adapters that are pointed at it."""

import json
import threading
from collections import deque
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from decimal import Decimal
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode

from billing.clock import ManualClock
from billing.facts import Method
from billing.gateways.registry import ADAPTERS
from billing.gateways.wire import Charge, Notice, RawCallback

NOW = datetime(2027, 1, 11, 9, tzinfo=UTC)
ID = "01a1b2c3-0000-7000-8000-000000000001"
NUMBER = "+4791234567"
TOKEN = "callback-token-of-24-letters"
PASSWORD = "hemmelig-blåbær"
CALLBACKS = f"https://billing.example/callbacks/main/{TOKEN}"

_LOGIN = {"username": "shop", "password": PASSWORD}
ACCOUNTS = {
    "target365": {"api_key": "the-api-key", "strex_merchant_id": "mer_shop", "short_number": "2440"},
    "link": _LOGIN
    | {
        "platform_id": "P1",
        "platform_partner_id": "77",
        "gate_id": "gate1",
        "strex_merchant_id": "mer_shop",
        "short_number": "2440",
    },
    "steam": _LOGIN | {"short_number": "17100", "notice_client_id": "free"},
    "nth": _LOGIN | {"sender": "Shop"},
    "nrs": _LOGIN | {"sender": "Shop"},
}


def make_gateway(kind, base_url="http://127.0.0.1", clock=None, name="main", **keys):
    """None removes a key."""
    common = {"kind": kind, "merchant": "acme", "base_url": base_url, "callback_token": TOKEN}
    table = {key: value for key, value in (common | ACCOUNTS[kind] | keys).items() if value is not None}
    account = ADAPTERS[kind].account_type.model_validate(table)
    return ADAPTERS[kind](name, account, "https://billing.example", clock or ManualClock(NOW))


def a_charge(**changes):
    method = Method.PREMIUM_SMS if "text" in changes else Method.DIRECT
    charge = Charge(ID, method, NUMBER, 4950, "NOK", "Gave", None, 17, "14002", "DONATION")
    return replace(charge, **changes)


def a_notice(**changes):
    return replace(Notice(ID, NUMBER, "Takk for gaven"), **changes)


def posted(document, query=b""):
    body = document if isinstance(document, bytes) else json.dumps(document).encode()
    return RawCallback("POST", "application/json", query, body)


def fetched(query):
    return RawCallback("GET", "", (query if isinstance(query, str) else urlencode(query)).encode(), b"")


@dataclass
class Respond:
    status: int = 200
    body: object = b""
    headers: dict = field(default_factory=dict)
    reason: str | None = None

    def __call__(self, handler):
        body = self.body if isinstance(self.body, bytes) else json.dumps(self.body).encode()
        handler.send_response(self.status, self.reason)
        for name, value in ({"Content-Length": len(body)} | self.headers).items():
            handler.send_header(name, str(value))
        handler.end_headers()
        handler.wfile.write(body)


def hang_up(handler):
    """Takes the request, and answers nothing."""


def stall(handler):
    """Says nothing until the client gives up."""
    handler.rfile.read(1)


def access_token(value="token-1", seconds=3599):
    return Respond(200, {"access_token": value, "token_type": "Bearer", "expires_in": seconds})


@dataclass
class Request:
    method: str
    target: str
    headers: Message
    body: bytes

    @property
    def line(self):
        return f"{self.method} {self.target}"

    @property
    def json(self):
        return json.loads(self.body, parse_float=Decimal)

    @property
    def form(self):
        return dict(parse_qsl(self.body.decode("ascii"), keep_blank_values=True))


class _Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.answer_to(Request(self.command, self.path, self.headers, body))(self)

    do_GET = do_POST = do_PUT = do_DELETE = handle_any

    def log_message(self, *_):
        pass


class ScriptedVendor(ThreadingHTTPServer):
    """LINK's token calls have a script of their own, and succeed unless a test says otherwise."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.token_requests = [], []
        self.answers, self.token_answers = deque(), deque()
        threading.Thread(target=self.serve_forever, args=(0.002,), daemon=True).start()

    def will(self, *answers):
        self.answers.extend(answers)

    def gateway(self, kind, path="", **keys):
        return make_gateway(kind, self.url + path, **keys)

    def answer_to(self, request):
        if request.target == "/auth/token":
            self.token_requests.append(request)
            return self.token_answers.popleft() if self.token_answers else access_token()
        self.requests.append(request)
        return self.answers.popleft() if self.answers else Respond(500)

    @property
    def request(self):
        """The only one."""
        (only,) = self.requests
        return only


def scripted_vendor(monkeypatch):
    """The body of the `vendor` fixture."""
    monkeypatch.setenv("no_proxy", "*")
    with ScriptedVendor() as server:
        yield server
        server.shutdown()
