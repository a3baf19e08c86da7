"""LINK's callbacks, in each of its formats: JSON, XML, a query string or a form."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from billing.facts import Billing, Observation, Source
from billing.gateways.link.codes import ABOUT_MONEY, RESULTS, UNLISTED
from billing.gateways.parsing import Fields, read_json, read_pairs, read_xml
from billing.gateways.wire import InboundMessage, RawCallback, Report, UnreadableCallback
from billing.sms import SenderKind, kind_of_sender

_PART = re.compile(r"(.+)\$([0-9]{1,3})")
_XML_DEPTH = 4


def read_fields(callback: RawCallback) -> Fields:
    """The format is told from the body, since a gate's Content-Type cannot be relied on."""
    opening = callback.body.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n")[:1]
    if opening in (b"{", b"["):
        # The manual's examples double the quote before the number, so real reports may too.
        return Fields(read_json(re.sub(rb'(:\s*)""(?=\+[0-9])', rb'\1"', callback.body)))
    if opening == b"<":
        return Fields(_from_xml(read_xml(callback.body.lstrip(b" \t\r\n")), _XML_DEPTH))
    return Fields(_from_pairs(callback.query) | _from_pairs(callback.body))


def _from_pairs(encoded: bytes) -> dict[str, str]:
    """The manual names no character set, and what is not UTF-8 is a Nordic letter in the older one."""
    pairs = read_pairs(encoded)
    return read_pairs(encoded, "cp1252") if any("\ufffd" in value for value in pairs.values()) else pairs


def _from_xml(element: Element, depth: int) -> Any:
    if len(element) == 0 or depth == 0:
        return element.text
    return {child.tag.rpartition("}")[2]: _from_xml(child, depth - 1) for child in element}


def read_report(callback: RawCallback) -> Report:
    fields = read_fields(callback)
    code = fields.required_integer("resultCode")
    our_id, gateway_ref, part = fields.text("refId"), fields.text("id"), None
    if our_id == "null":  # how key-value formats spell a missing refId
        our_id = None
    if our_id is None and gateway_ref is None:
        raise UnreadableCallback("both refId and id are missing")
    if gateway_ref:
        # Ids hold no spaces, but do hold plus signs, which a query string may leave unescaped.
        gateway_ref = gateway_ref.replace(" ", "+")
        if numbered := _PART.fullmatch(gateway_ref):
            gateway_ref, part = numbered[1], int(numbered[2])
    segments = fields.integer("segments")
    result = RESULTS.get(code, UNLISTED)
    operators_code = fields.remark("operatorResultCode")
    is_named = operators_code not in (None, "null")
    observation = Observation(
        Source.REPORT,
        # Only the first part should carry the price. A later one that speaks of money is heard all the same.
        result.billing if not part or code in ABOUT_MONEY else Billing.SILENT,
        result.delivery,
        result.failure_code,
        code=str(code),
        detail=f"{result.meaning} (operatorResultCode {operators_code})" if is_named else result.meaning,
        operator=fields.text("operator"),
        part=part,
        parts=segments if segments and 0 < segments < 256 else None,
        occurred_at=fields.moment("timestamp"),
    )
    return Report(our_id, gateway_ref, observation)


def read_inbound(callback: RawCallback, own_short_number: str) -> InboundMessage:
    fields = read_fields(callback)
    text = _within(fields, "content", "userData").message("userData")
    if not text and fields.raw("resultCode") is not None:
        raise UnreadableCallback("it is a delivery report")
    short_number = re.sub(r"^[A-Za-z]{2}-", "", fields.required("destination"))
    is_another = short_number != own_short_number and kind_of_sender(short_number) is SenderKind.SHORT_NUMBER
    return InboundMessage(
        fields.required("messageId").replace(" ", "+"),
        fields.msisdn("source"),
        short_number,
        text,
        sent_at=fields.moment("timestamp"),
        operator=fields.text("operator"),
        reply_ref=_within(fields, "customParameters", "moReferenceId").text("moReferenceId"),
        keyword=_within(fields, "route", "keyword").text("keyword"),
        reply_from=short_number if is_another else None,
    )


def _within(fields: Fields, parent: str, name: str) -> Fields:
    """A format that cannot nest gives the field at the top, with or without its parent's name."""
    values = fields.nested(parent).raw(name), fields.raw(f"{parent}.{name}"), fields.raw(name)
    return Fields({name: next(filter(None, values), None)})
