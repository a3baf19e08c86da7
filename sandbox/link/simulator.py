"""LINK's routes for tokens and messages, and its inbound messages."""

import base64
import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NoReturn

from flask import Blueprint, Response, abort, request

from sandbox.link import reports
from sandbox.link.gate import Gate
from sandbox.sms import count_segments
from sandbox.subscribers import Fate, Text, is_msisdn, operator_of
from sandbox.switches import Switch
from sandbox.wire import Document, has_basic_credentials, json_response, posted_object
from sandbox.world import World

USERNAME, PASSWORD = "sandbox", "sandbox-password"
PLATFORM_ID, PLATFORM_PARTNER_ID, GATE_ID = "SANDBOX", "1000", "sandbox-gate"
STREX_USERNAME = "mer_test"
SHORT_NUMBER, OTHER_SHORT_NUMBER = "2333", "2334"

_UNUSED_CATEGORIES = (7, 9, 12, 13, 26, 36)


def _refuse(code: int, description: str, status: int = 400) -> NoReturn:
    abort(json_response({"resultCode": code, "description": description}, status))


def _parameters(message: Document) -> Document:
    parameters = message.get("customParameters") or {}
    if not isinstance(parameters, dict) or not all(isinstance(value, str) for value in parameters.values()):
        _refuse(106001, "customParameters must hold strings")
    return parameters


class Link:
    def __init__(self, world: World) -> None:
        self.password = PASSWORD
        self.gate = Gate()
        self.tokens: dict[str, datetime] = {}
        self.messages: list[Document] = []
        """Every message taken. LINK does not deduplicate."""
        self.batch_sizes: list[int] = []
        self.silently_billed: set[str] = set()
        self._world = world
        self._switched = world.switches.apply
        self.blueprint = routes = Blueprint("link", __name__, url_prefix="/link")
        routes.post("/auth/token")(self.issue_token)
        routes.post("/sms/send")(self.send)
        routes.post("/sms/sendbatch")(self.send_batch)

    def hear(self, text: Text) -> None:
        if not self.gate.inbound_url:
            return
        msisdn = text.msisdn
        message_id = self._new_message_id(msisdn)
        message = {
            "messageId": message_id,
            "source": msisdn,
            "destination": f"NO-{text.short_number}",
            "operator": operator_of(msisdn),
            "timestamp": self._world.now().strftime(reports.TIME_FORMAT),
            "content": {"type": "SMS", "userData": text.words, "encoding": "TEXT"},
            "route": {"type": "KEYWORD_ROUTE", "keyword": next(iter(text.words.upper().split()), "")},
            "customParameters": {"moReferenceId": self._world.new_id(msisdn).hex},
        }
        self._world.forward(self.gate.callback(self.gate.inbound_url, message, "message"), message_id, text)

    def issue_token(self) -> Response:
        if request.form.get("grant_type") != "client_credentials":
            return json_response({"error": "unsupported_grant_type"}, 400)
        if (request.form.get("client_id"), request.form.get("client_secret")) != (USERNAME, self.password):
            return json_response({"error": "invalid_client"}, 401)
        token = secrets.token_urlsafe(16)
        self.tokens[token] = self._world.now() + timedelta(seconds=3599)
        return json_response({"access_token": token, "token_type": "Bearer", "expires_in": 3599})

    def send(self) -> Response:
        message = self._envelope()
        self._check(message)

        def take() -> Response:
            result = self.take(message)
            if result["resultCode"] != 1005:
                return json_response(result, 400)
            return Response(status=204) if message.get("ignoreResponse") else json_response(result)

        return self._over_the_wire(message, take)

    def send_batch(self) -> Response:
        batch = self._envelope()
        items = batch.pop("sendRequestMessages", None)
        if (
            not isinstance(items, list)
            or not 0 < len(items) <= 1000
            or not all(isinstance(i, dict) for i in items)
        ):
            _refuse(106001, "sendRequestMessages must hold 1 to 1000 messages")
        shared = _parameters(batch)
        messages = [batch | item | {"customParameters": _parameters(item) | shared} for item in items]
        for message in messages:
            self._check(message)

        def take() -> Response:
            self.batch_sizes.append(len(messages))
            results = [self.take(message) | {"refId": message.get("refId")} for message in messages]
            for result in results:
                result["message"] = result.pop("description")
            return Response(status=204) if batch.get("ignoreResponse", True) else json_response(results)

        return self._over_the_wire(messages[0], take)

    def _over_the_wire(self, first: Document, take: Callable[[], Response]) -> Response:
        subject, msisdn = str(first.get("refId")), first["destination"]
        if self._world.fails_before_taking(Switch.ERRORS_TAKE_NOTHING, subject, msisdn):
            _refuse(106000, "Unknown error", 500)
        return self._world.over_the_wire(subject, msisdn, take)

    def _envelope(self) -> Document:
        credentials = request.authorization
        now = self._world.now()
        has_token = credentials and self.tokens.get(credentials.token or "", now) > now
        if not has_token and not has_basic_credentials(USERNAME, self.password):
            _refuse(101100, "Invalid authentication", 401)
        body = posted_object()
        if body is None:
            _refuse(106001, "Parse error")
        if body.get("platformId") != PLATFORM_ID:
            _refuse(106200, "Invalid platformId")
        if body.get("platformPartnerId") != PLATFORM_PARTNER_ID:
            _refuse(106201, "Invalid platformPartnerId")
        if body.get("useDeliveryReport", True):
            if not body.get("deliveryReportGates"):
                _refuse(106300, "No gates available")
            if body["deliveryReportGates"] != [GATE_ID]:
                _refuse(106301, "Specified gate unavailable")
        return body

    def _check(self, message: Document) -> None:
        if not message.get("source") or not is_msisdn(message.get("destination")):
            _refuse(106001, "source and destination are required")
        if not all(isinstance(message.get(name) or "", str) for name in ("source", "userData", "refId")):
            _refuse(106001, "source, userData and refId must be strings")
        _parameters(message)
        tariff = message.get("tariff", 0)
        if type(tariff) is not int or tariff < 0:
            _refuse(106001, "tariff must be an integer")
        if not tariff:
            return
        if message.get("currency", "NOK") not in ("NOK", "SEK", "DKK", "EUR"):
            _refuse(106202, "Invalid currency")
        category = message.get("productCategory")
        if category not in range(1, 54) or category in _UNUSED_CATEGORIES:
            _refuse(106001, "productCategory is not valid")
        if message.get("sourceTON") != "SHORTNUMBER" or not message.get("useDeliveryReport", True):
            _refuse(106001, "A premium message needs a short number and a delivery report")

    def take(self, message: Document) -> Document:
        """Call with the world's lock held."""
        msisdn, text = message["destination"], message.get("userData") or ""
        fate = self._world.subscribers.fate_of(msisdn, is_free=not message.get("tariff"))
        if fate is Fate.REFUSED:
            return {"resultCode": 106001, "description": "Parse error"}
        if fate is Fate.OVER_QUOTA:
            return {"resultCode": 106, "description": "quota exceeded in process message, messageParts: 1"}
        self.messages.append(message)
        message_id = self._new_message_id(msisdn)
        parameters = _parameters(message)
        is_silent = parameters.get("chargeOnly") == "true"
        codes, segments = reports.codes_for(fate), 1 if is_silent else count_segments(text)
        if is_silent and msisdn.startswith("+47") and not self._is_authorised(msisdn, parameters):
            codes = [2200]
        elif message.get("tariff") and self._world.declines_wrongly("link", str(message.get("refId"))):
            codes = reports.codes_for(Fate.BARRED)
        if message.get("tariff") and {1001, 1008, 1010} & set(codes):
            price = message["tariff"], message.get("currency", "NOK")
            for _ in range(segments if segments > 1 and self._switched(Switch.EVERY_PART_IS_PRICED) else 1):
                self._world.book("link", str(message.get("refId")), message_id, msisdn, *price)
            if is_silent:
                self.silently_billed.add(msisdn)
        if not is_silent and reports.is_delivered(codes):
            self._world.ring(msisdn, message["source"], text)
        if message.get("useDeliveryReport", True) and self.gate.url:
            told = reports.reports_on(self._world, message, message_id, codes, segments)
            if self.gate.format != "json" and self._switched(Switch.REPORTS_USE_OTHER_NAMES):
                told = [reports.under_other_names(report) for report in told]
            callbacks = [self.gate.callback(self.gate.url, report) for report in told]
            self._world.report(callbacks, message.get("refId") or message_id, msisdn)
        return {"messageId": message_id, "resultCode": 1005, "description": "Queued"}

    def _new_message_id(self, msisdn: str) -> str:
        """Real ids are base64, with plus signs and slashes."""
        return "SB+/" + base64.b64encode(self._world.new_id(msisdn).bytes[:15]).decode()

    def _is_authorised(self, msisdn: str, parameters: Document) -> bool:
        named = parameters.get("authorize") == "true" and parameters.get("strex.username") == STREX_USERNAME
        if parameters.get("strex.securityLevel") == "2":
            return named
        is_known = named and msisdn in self.silently_billed
        return is_known and not self._switched(Switch.SECURITY_LEVEL_IS_ALWAYS_NEEDED)
