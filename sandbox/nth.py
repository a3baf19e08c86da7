"""NTH OMNI, from its integration manual: Viber with SMS fallback."""

import json
import re

from flask import Blueprint, Response

from sandbox.outbox import Callback
from sandbox.sms import count_segments
from sandbox.subscribers import UNDELIVERABLE, Fate
from sandbox.switches import Switch
from sandbox.wire import Document, has_basic_credentials, is_text, json_response, posted_object
from sandbox.world import World

USERNAME, PASSWORD = "sandbox", "sandbox-password"

# code, details
_Status = tuple[int, str]
_SUBMITTED, _DELIVERED, _FAILED = (0, "Submitted"), (1, "Delivered"), (10, "Delivery failed")
_STATUSES: dict[Fate, list[_Status]] = {fate: [_FAILED] for fate in UNDELIVERABLE} | {
    Fate.BILLED_WITHOUT_WORD: [],
    Fate.CONTRADICTORY: [_FAILED, _DELIVERED],
    Fate.UNLISTED_CODE: [(99, "Something new")],
}
_VIBER_CONTENTS = (
    {"text"},
    {"image"},
    {"text", "buttonCaption", "buttonAction"},
    {"text", "buttonCaption", "buttonAction", "image"},
)


def has_viber(msisdn: str) -> bool:
    return int(msisdn[-1]) % 2 == 0


class Nth:
    def __init__(self, world: World) -> None:
        self.password = PASSWORD
        self.dlr_url: str | None = None
        """For a message that names none."""
        self.messages: list[Document] = []
        self._world = world
        self._switched = world.switches.apply
        self.blueprint = Blueprint("nth", __name__, url_prefix="/nth")
        self.blueprint.post("/v1/omni/message")(self.send)

    def send(self) -> Response:
        message = posted_object() or {}
        problem = _problem_with(message)
        skips_login = problem and self._switched(Switch.LOGIN_IS_CHECKED_LAST)
        if not skips_login and not has_basic_credentials(USERNAME, self.password):
            return Response("Unauthorized", 401)
        if problem:
            return json_response({"resultCode": 10, "resultDescription": problem})
        numbers = [destination["phoneNumber"] for destination in message["destinations"]]
        first, subject = _msisdn(numbers[0]), message.get("transactionId") or numbers[0]
        if self._world.fails_before_taking(Switch.RESULT_20_TAKES_NOTHING, subject, first):
            return json_response({"resultCode": 20, "resultDescription": "Internal error"})

        def take() -> Response:
            if first and self._world.subscribers.fate_of(first) is Fate.OVER_QUOTA:
                return json_response({"resultCode": 11, "resultDescription": "Channel is not allowed"})
            self.messages.append(message)
            results = [self._take(message, number) for number in numbers]
            is_partial = any(result["status"]["code"] for result in results)
            reply = {
                "resultCode": int(is_partial),
                "resultDescription": "Partial ok" if is_partial else "OK",
                "messages": results,
            }
            if "SMS" in message["channels"]:
                reply["smsCount"] = count_segments(message["sms"]["text"])
            return json_response(reply)

        return self._world.over_the_wire(subject, first, take)

    def _take(self, message: Document, number: str) -> Document:
        msisdn = _msisdn(number)
        if msisdn is None or self._world.subscribers.fate_of(msisdn) is Fate.REFUSED:
            status = {"code": 1, "description": "Invalid phone number"}
            return {"destination": {"phoneNumber": number}, "status": status}
        message_id = str(self._world.new_id(msisdn))
        stages = self._deliver(message, msisdn)
        if message.get("dlr") and (url := self._report_address(message)):
            now = self._world.now()
            common = {
                "messageId": message_id,
                "transactionId": message.get("transactionId"),
                "time": f"{now:%Y-%m-%dT%H:%M:%S}.{now.microsecond // 1000:03}{now:%z}",
            }
            reports = [
                common | {"channel": channel, "status": {"code": code, "details": details}}
                for channel, (code, details) in stages
            ]
            callbacks = [Callback(url, body=json.dumps(report).encode()) for report in reports]
            self._world.report(callbacks, message.get("transactionId") or message_id, msisdn)
        status = {"code": 0, "description": "Accepted"}
        return {"messageId": message_id, "destination": {"phoneNumber": msisdn[1:]}, "status": status}

    def _report_address(self, message: Document) -> str | None:
        named = None if self._switched(Switch.DLR_URL_IS_IGNORED) else message.get("dlrUrl")
        url: str = named or message.get("dlr_url") or self.dlr_url or ""
        return url.partition("?")[0] if "?" in url and self._switched(Switch.QUERY_IS_DROPPED) else url

    def _deliver(self, message: Document, msisdn: str) -> list[tuple[str, _Status]]:
        """Tries each channel until one has not failed, and gives what there is to report."""
        fate = self._world.subscribers.fate_of(msisdn, is_free=True)
        stages: list[tuple[str, _Status]] = []
        for channel in message["channels"]:
            statuses = _STATUSES.get(fate, [_DELIVERED])
            if channel == "VIBER" and not has_viber(msisdn):
                statuses = [(10, "SRVC_NOT_VIBER_USER")]
            elif stages:
                statuses = [_SUBMITTED, *statuses]
            stages += [(channel, status) for status in statuses]
            if _DELIVERED in statuses:
                content = message[channel.lower()]
                self._world.ring(
                    msisdn, content.get("sender", "Viber"), content.get("text") or content["image"]
                )
            if not statuses or statuses[-1][0] != 10:
                break
        return stages


def _msisdn(number: str) -> str | None:
    match = re.fullmatch(r"(?:\+|00)?([1-9][0-9]{7,14})", number)
    return f"+{match[1]}" if match else None


def _problem_with(message: Document) -> str | None:
    channels, destinations = message.get("channels"), message.get("destinations")
    if channels not in (["VIBER"], ["SMS"], ["VIBER", "SMS"]):
        return "channels is not valid"
    if not isinstance(destinations, list) or not 0 < len(destinations) <= 100:
        return "destinations must hold 1 to 100 numbers"
    if not all(isinstance(item, dict) and is_text(item.get("phoneNumber"), 50) for item in destinations):
        return "phoneNumber is required"
    for name, longest in (("transactionId", 50), ("dlrUrl", 2000), ("dlr_url", 2000)):
        if message.get(name) is not None and not is_text(message[name], longest):
            return f"{name} is not valid"
    for channel in channels:
        content = message.get(channel.lower())
        if not isinstance(content, dict):
            return f"{channel.capitalize()} message not defined"
        if problem := (_problem_with_sms if channel == "SMS" else _problem_with_viber)(content):
            return problem
    return None


def _problem_with_sms(sms: Document) -> str | None:
    if not is_text(sms.get("sender"), 20) or (len(sms["sender"]) > 11 and not sms["sender"].isdecimal()):
        return "sender is not valid"
    return None if is_text(sms.get("text"), 255 * 153) else "sms.text is not valid"


def _problem_with_viber(viber: Document) -> str | None:
    longest = {"text": 1000, "buttonCaption": 30, "buttonAction": 2000, "image": 2000}
    given = {name for name in longest if viber.get(name) is not None}
    if given not in _VIBER_CONTENTS or not all(is_text(viber[name], longest[name]) for name in given):
        return "Viber content is not valid"
    if not is_text(viber.get("expiryText"), 1000):
        return "expiryText is required"
    if type(viber.get("ttl")) is not int or not 15 <= viber["ttl"] <= 86_400:
        return "ttl must be 15 to 86400"
    return None if viber.get("label") in (None, "promotion", "transaction") else "label is not valid"
