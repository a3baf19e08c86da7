"""LINK's routes for tokens and messages, and its inbound messages."""

import base64
import secrets
from datetime import datetime, timedelta
from typing import NoReturn

from flask import Blueprint, Response, abort, request

from sandbox.link.gate import Gate
from sandbox.sms import count_segments
from sandbox.subscribers import Fate, Text, is_msisdn, operator_of
from sandbox.wire import Document, has_basic_credentials, json_response, posted_object
from sandbox.world import World

USERNAME, PASSWORD = "sandbox", "sandbox-password"
PLATFORM_ID, PLATFORM_PARTNER_ID, GATE_ID = "SANDBOX", "1000", "sandbox-gate"
STREX_USERNAME = "mer_test"
SHORT_NUMBER, OTHER_SHORT_NUMBER = "2333", "2334"

# The result codes that each fate is reported with, in order.
_REPORTS = {
    Fate.NO_FUNDS: [2201],
    Fate.BARRED: [2202],
    Fate.TOO_YOUNG: [2203],
    Fate.OVER_LIMIT: [2207],
    Fate.NO_SUCH_SUBSCRIBER: [2104],
    Fate.REJECTS: [2205],
    Fate.UNREACHABLE: [1000, 1006],
    Fate.BILLED_NOT_DELIVERED: [1008, 1009],
    Fate.DELIVERED_NOT_BILLED: [1007, 2200],
    Fate.BILLED_WITHOUT_WORD: [1000, 1010],
    Fate.CONTRADICTORY: [1008, 1006],
    Fate.UNLISTED_CODE: [9999],
}
_TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_USUAL_REPORTS = [1000, 1001]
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
        self._silently_billed: set[str] = set()
        self._world = world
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
            "timestamp": self._world.now().strftime(_TIME_FORMAT),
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
            result = self._take(message)
            if result["resultCode"] != 1005:
                return json_response(result, 400)
            return Response(status=204) if message.get("ignoreResponse") else json_response(result)

        return self._world.over_the_wire(str(message.get("refId")), message["destination"], take)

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
            results = [self._take(message) | {"refId": message.get("refId")} for message in messages]
            for result in results:
                result["message"] = result.pop("description")
            return Response(status=204) if batch.get("ignoreResponse", True) else json_response(results)

        return self._world.over_the_wire(str(messages[0].get("refId")), messages[0]["destination"], take)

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

    def _take(self, message: Document) -> Document:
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
        codes = _REPORTS.get(fate, _USUAL_REPORTS)
        if is_silent and msisdn.startswith("+47") and not self._is_authorised(msisdn, parameters):
            codes = [2200]
        if message.get("tariff") and {1001, 1008, 1010} & set(codes):
            currency = message.get("currency", "NOK")
            self._world.book(
                "link", str(message.get("refId")), message_id, msisdn, message["tariff"], currency
            )
            if is_silent:
                self._silently_billed.add(msisdn)
        if not is_silent and {1001, 1007} & set(codes):
            self._world.ring(msisdn, message["source"], text)
        if message.get("useDeliveryReport", True) and self.gate.url:
            reports = self._reports(message, message_id, codes, 1 if is_silent else count_segments(text))
            callbacks = [self.gate.callback(self.gate.url, report) for report in reports]
            self._world.report(callbacks, message.get("refId") or message_id, msisdn)
        return {"messageId": message_id, "resultCode": 1005, "description": "Queued"}

    def _new_message_id(self, msisdn: str) -> str:
        """Real ids are base64, with plus signs and slashes."""
        return "SB+/" + base64.b64encode(self._world.new_id(msisdn).bytes[:15]).decode()

    def _is_authorised(self, msisdn: str, parameters: Document) -> bool:
        named = parameters.get("authorize") == "true" and parameters.get("strex.username") == STREX_USERNAME
        return named and (msisdn in self._silently_billed or parameters.get("strex.securityLevel") == "2")

    def _reports(self, message: Document, message_id: str, codes: list[int], segments: int) -> list[Document]:
        stamp = self._world.now().strftime(_TIME_FORMAT)
        common = {
            "refId": message.get("refId"),
            "operator": operator_of(message["destination"]),
            "sentTimestamp": stamp,
            "timestamp": stamp,
            "operatorResultCode": "2",
            "segments": segments,
            "gateCustomParameters": {},
            "customParameters": {"source": message["source"], "destination": message["destination"]},
        }
        if segments == 1:
            return [common | {"id": message_id, "resultCode": code} for code in codes]
        # Only the first part is priced, so the others tell of delivery alone.
        later_code = 1001 if {1001, 1007} & set(codes) else 1006
        first = [common | {"id": f"{message_id}$0", "resultCode": code} for code in codes]
        return first + [
            common | {"id": f"{message_id}${n}", "resultCode": later_code} for n in range(1, segments)
        ]
