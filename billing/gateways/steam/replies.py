"""What Steam's answer to a push means. A 200 alone is no success: its XML says who was accepted."""

import re
from collections.abc import Callable
from dataclasses import replace
from xml.etree.ElementTree import Element

import requests

from billing.facts import FailureCode
from billing.gateways.http import GARBLED, reply_to_error
from billing.gateways.parsing import clean, read_xml
from billing.gateways.wire import Outcome, Reply, UnreadableCallback

_NO_SUCH_CHANNEL = "service routing failed"
_CREDIT = re.compile(r"\s*(-?[0-9]{1,15})(?:[.,][0-9]+)?\s*")


def read_reply(response: requests.Response, on_credit: Callable[[int | None], None] | None = None) -> Reply:
    """`on_credit` is told what credit is left, or None for an account that has no limit."""
    if not 200 <= response.status_code < 300:
        # The cause is in the status line, and the body is undefined.
        reply = reply_to_error(response.status_code, clean(response.reason or ""))
        if reply.outcome is Outcome.REFUSED and _NO_SUCH_CHANNEL in reply.detail.lower():
            return replace(reply, failure_code=FailureCode.CONFIGURATION_ERROR)
        return reply
    try:
        document = read_xml(response.content.lstrip())
    except UnreadableCallback:
        return GARBLED
    if document.tag != "delivery-report":
        return GARBLED
    reply, credit = _read_document(document), document.findtext("credit-balance")
    if on_credit and credit is None and reply.outcome is Outcome.ACCEPTED:
        on_credit(None)
    elif on_credit and (number := _CREDIT.fullmatch(credit or "")):
        on_credit(int(number[1]))
    return reply


def _read_document(document: Element) -> Reply:
    recipient = document.find("accepted/recipients/recipient")
    if recipient is not None:
        return Reply(Outcome.ACCEPTED, "accepted", gateway_ref=clean(recipient.get("id", ""), 255) or None)
    if document.find("failed/msisdn") is None:
        return GARBLED
    # Steam gives no reason. An empty account must not be held against the subscriber.
    if document.findtext("credit-balance", "").strip() == "0":
        return Reply(Outcome.REFUSED, "failed", "the account has no credit left", FailureCode.QUOTA_EXCEEDED)
    return Reply(Outcome.REFUSED, "failed", "the number was not accepted", FailureCode.SUBSCRIBER_ERROR)
