"""NRS, from its REST integration manual."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from typing import NoReturn
from urllib.parse import quote

from flask import Blueprint, Response, abort

from sandbox.outbox import Callback
from sandbox.sms import GSM, count_segments
from sandbox.subscribers import UNDELIVERABLE, Fate, is_msisdn
from sandbox.switches import Switch
from sandbox.wire import Document, has_basic_credentials, json_response, posted_object
from sandbox.world import World

USERNAME, PASSWORD = "sandbox", "sandbox-password"
COST_PER_PART = Decimal("0.045")

# The values of %d and %s.
_Status = tuple[int, str]
_ON_ITS_WAY, _DELIVERED, _FAILED = (4, "ACCEPTD"), (1, "DELIVRD"), (2, "UNDELIV")
_STATUSES: dict[Fate, list[_Status]] = {fate: [_ON_ITS_WAY, _FAILED] for fate in UNDELIVERABLE} | {
    Fate.NO_SUCH_SUBSCRIBER: [(16, "REJECTD")],
    Fate.UNREACHABLE: [_ON_ITS_WAY, (2, "EXPIRED")],
    Fate.BILLED_WITHOUT_WORD: [_ON_ITS_WAY, (2, "UNKNOWN")],
    Fate.CONTRADICTORY: [_FAILED, _DELIVERED],
    Fate.UNLISTED_CODE: [(99, "NEWCODE")],
}
_TRANSLITERATION = str.maketrans(
    {letter: unicodedata.normalize("NFD", letter)[0] for letter in "áíóúÁÍÓÚÀÈÌÒÙÕõâêîôûÂÊÎÔÛãÃ"}
    | {"ç": "Ç", "º": "", "ª": ""}
)
_NEWER_FIELDS = {name: name for name in ("to", "from", "parts")} | {
    "message": "text",
    "notificationUrl": "dlr-url",
    "trans": "trsec",
    "encoding": "coding",
    "expirationDate": "fExp",
}
_NO_RECIPIENT = {"code": 102, "description": "No valid recipients"}


def _refuse(code: int, description: str, status: int = 400) -> NoReturn:
    abort(json_response({"error": {"code": code, "description": description}}, status))


@dataclass(frozen=True)
class _Message:
    sender: str
    text: str
    parts: int
    send_at: datetime | None
    expires_at: datetime | None
    dlr_url: str | None


class Nrs:
    def __init__(self, world: World) -> None:
        self.password = PASSWORD
        self.messages: list[Document] = []
        self._world = world
        self._switched = world.switches.apply
        self.blueprint = Blueprint("nrs", __name__, url_prefix="/nrs")
        self.blueprint.post("/rest/message")(self.send_as_in_manual)
        self.blueprint.post("/api/rest/sms")(self.send_as_newer_clients)

    def send_as_in_manual(self) -> Response:
        if self._switched(Switch.OLD_ADDRESS_IS_GONE):
            abort(404)
        return self._send(posted_object() or {}, lambda results: results)

    def send_as_newer_clients(self) -> Response:
        posted = posted_object() or {}
        body = {old: posted[new] for new, old in _NEWER_FIELDS.items() if new in posted}
        if self._switched(Switch.NEWER_NAMES_DIFFER):
            body = {name: value for name, value in body.items() if name in ("to", "from", "text", "parts")}
        return self._send(body, lambda results: {"result": results})

    def _send(self, body: Document, wrap: Callable[[list[Document]], object]) -> Response:
        skips_login = not body.get("to") and self._switched(Switch.LOGIN_IS_CHECKED_LAST)
        if not skips_login and not has_basic_credentials(USERNAME, self.password):
            _refuse(103, "Username or password unknown", 401)
        numbers = body["to"] if isinstance(body.get("to"), list) else []
        first = next((f"+{number}" for number in numbers if self._is_valid(number)), None)
        if first is None:
            return json_response({"error": _NO_RECIPIENT}, 400)
        message = _read_message(body)

        def take() -> Response:
            if self._world.subscribers.fate_of(first) is Fate.OVER_QUOTA:
                _refuse(111, "Not enough credits", 402)
            self.messages.append(body)
            results = [self._take(message, number) for number in numbers]
            return json_response(wrap(results), 202 if all(result["accepted"] for result in results) else 207)

        return self._world.over_the_wire(_subject(message, first), first, take)

    def _is_valid(self, number: object) -> bool:
        msisdn = f"+{number}"
        return is_msisdn(msisdn) and self._world.subscribers.fate_of(msisdn) is not Fate.REFUSED

    def _take(self, message: _Message, number: object) -> Document:
        if not self._is_valid(number):
            return {"accepted": False, "to": number, "error": _NO_RECIPIENT}
        msisdn = f"+{number}"
        message_id = str(self._world.new_id(msisdn).node)
        self._world.at(message.send_at, partial(self._deliver, message, message_id, msisdn))
        return {"accepted": True, "to": number, "id": message_id}

    def _deliver(self, message: _Message, message_id: str, msisdn: str) -> None:
        now = self._world.now()
        has_expired = message.expires_at is not None and message.expires_at <= now
        fate = Fate.UNREACHABLE if has_expired else self._world.subscribers.fate_of(msisdn, is_free=True)
        statuses = _STATUSES.get(fate, [_ON_ITS_WAY, _DELIVERED])
        if _DELIVERED in statuses:
            self._world.ring(msisdn, message.sender, message.text)
        if message.dlr_url:
            is_understated = message.parts > 1 and self._switched(Switch.COST_IS_FOR_ONE_PART)
            marks = {
                "i": message_id,
                "p": message.sender,
                "P": msisdn[1:],
                "t": f"{now:%Y-%m-%d %H:%M}",
                "c": COST_PER_PART * (1 if is_understated else message.parts),
                "e": {"47": "NO", "35": "FI"}.get(msisdn[1:3], ""),
                "m": "",
            }
            reports = [_report(message.dlr_url, marks | {"d": code, "s": word}) for code, word in statuses]
            self._world.report(reports, _subject(message, msisdn), msisdn)


def _subject(message: _Message, msisdn: str) -> str:
    """What faults are rolled for. The merchant's id, if any, is in the query of the report's address."""
    return msisdn + (message.dlr_url or "").partition("?")[2]


def _report(template: str, marks: dict[str, object]) -> Callback:
    url = re.sub(f"%([{''.join(marks)}])", lambda mark: quote(str(marks[mark[1]]), safe=""), template)
    return Callback(url, "GET", content_type=None)


def _read_message(body: Document) -> _Message:
    text, sender, dlr_url = body.get("text"), body.get("from"), body.get("dlr-url")
    coding, most_parts = body.get("coding", "gsm"), body.get("parts", 1)
    if not isinstance(text, str) or not text:
        _refuse(104, "Text message missing")
    if not isinstance(sender, str) or not sender:
        _refuse(106, "Sender missing")
    if len(sender) > (15 if sender.isdecimal() else 11):
        _refuse(107, "Sender too long")
    if dlr_url is not None and not (isinstance(dlr_url, str) and re.match(r"https?://\S+$", dlr_url)):
        _refuse(109, "Notification URL incorrect")
    if type(most_parts) is not int or not 1 <= most_parts <= 255:
        _refuse(110, "Incorrect number of parts")
    text = text.translate(_TRANSLITERATION) if body.get("trsec") else text
    if coding != "utf-16" and not (coding == "gsm" and GSM.issuperset(text)):
        _refuse(113, "Invalid coding")
    parts = count_segments(text, as_unicode=coding == "utf-16")
    if parts > most_parts:
        _refuse(105, "Text message too long")
    return _Message(sender, text, parts, _moment(body.get("fSend")), _moment(body.get("fExp")), dlr_url)


def _moment(stamp: object) -> datetime | None:
    try:
        return None if stamp is None else datetime.strptime(str(stamp), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        _refuse(108, "No valid date and time")
