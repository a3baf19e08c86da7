"""Reading a push request, and writing its XML answer."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NoReturn
from urllib.parse import parse_qsl
from xml.etree.ElementTree import Element, SubElement, tostring

from flask import Response, abort, request

from sandbox.steam.delivery import CHARSET

_FULL_NAMES = {
    "l": "login",
    "p": "password",
    "from": "sender",
    "to": "msisdn",
    "vp": "validityPeriod",
    "st": "sendTime",
}
_MOST_RECIPIENTS = 20


def refuse(reason: str, status: int = 400) -> NoReturn:
    """Steam gives the reason in the status line."""
    abort(Response(reason, f"{status} {reason}", mimetype="text/plain"))


@dataclass(frozen=True)
class Push:
    recipients: list[str]
    """As they were written."""
    text: str
    sender: str | None
    client_id: str
    charge: int | None
    dlr_url: str | None
    send_at: datetime | None


def read_push(username: str, password: str, checks_login_last: bool) -> Push:
    pairs = [(_FULL_NAMES.get(name, name), value) for name, value in _parameters() if value]
    fields = dict(pairs)
    recipients = [value for name, value in pairs if name == "msisdn"]
    is_stranger = (fields.get("login"), fields.get("password")) != (username, password)
    if is_stranger and (recipients or not checks_login_last):
        refuse("Access denied", 403)
    if not 0 < len(recipients) <= _MOST_RECIPIENTS:
        refuse(f"msisdn must be given 1 to {_MOST_RECIPIENTS} times")
    if "msg" not in fields:
        refuse("msg is required")
    if not re.fullmatch(r"\+?[0-9]{1,17}|.{0,11}", fields.get("sender", "")):
        refuse("sender is too long")
    if _number(fields, "validityPeriod") == 0:
        refuse("validityPeriod must be at least 1")
    send_time = _number(fields, "sendTime")
    return Push(
        recipients,
        fields["msg"],
        fields.get("sender"),
        fields.get("clientid", ""),
        _number(fields, "charge"),
        fields.get("dlrurl"),
        datetime.fromtimestamp(send_time / 1000, UTC) if send_time else None,
    )


def _parameters() -> list[tuple[str, str]]:
    pairs = parse_qsl(request.query_string.decode(CHARSET, "replace"), encoding=CHARSET)
    if not request.get_data():
        return pairs
    charset = request.mimetype_params.get("charset", CHARSET)
    try:
        body = request.get_data().decode(charset, "replace")
    except LookupError:
        refuse("Unsupported charset", 415)
    if request.mimetype == "text/plain":
        return [*pairs, ("msg", body)]
    if request.mimetype != "application/x-www-form-urlencoded":
        refuse("Unsupported Content-Type", 415)
    return pairs + parse_qsl(body, encoding=charset)


def _number(fields: dict[str, str], name: str) -> int | None:
    if name not in fields:
        return None
    if not re.fullmatch(r"[0-9]{1,13}", fields[name]):
        refuse(f"{name} must be a whole number")
    return int(fields[name])


def parse_recipient(written: str) -> str:
    """A national number is taken as Finnish."""
    digits = re.sub(r"[^0-9]", "", written)
    return "+" + (digits[2:] if digits.startswith("00") else re.sub(r"^0", "358", digits))


def answer(outcomes: list[tuple[str, str | None]], segments: int, credit: int | None) -> Response:
    """Each outcome is a recipient as written, and its report id if it was accepted."""
    root = Element("delivery-report")
    accepted = SubElement(root, "accepted")
    recipients, failed = SubElement(accepted, "recipients"), Element("failed")
    for written, dlr_id in outcomes:
        entry = SubElement(recipients, "recipient", id=dlr_id) if dlr_id else SubElement(failed, "msisdn")
        entry.set("parsed", parse_recipient(written)[1:])
        entry.text = "".join(filter(str.isprintable, written))
    if len(recipients):
        recipients[-1].tail = str(len(recipients))
    else:
        recipients.text = "0"
    SubElement(accepted, "messages").text = str(len(recipients) * segments)
    if credit is not None:
        SubElement(root, "credit-balance").text = str(credit)
    if len(failed):
        root.append(failed)
    return Response(tostring(root, "UTF-8", xml_declaration=True), content_type="text/xml;charset=UTF-8")
