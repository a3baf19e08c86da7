"""What NRS's replies and delivery reports mean."""

import re

import requests

from billing.facts import Billing, Delivery, FailureCode, Observation, Source
from billing.gateways.http import GARBLED, reply_to_error
from billing.gateways.parsing import Fields, read_json, read_pairs
from billing.gateways.wire import Outcome, RawCallback, Reply, Report, UnreadableCallback

# NRS fills in the marks, and would not know them URL-encoded.
REPORT_QUERY = "id=%i&state=%d&status=%s&cost=%c"

_REFUSALS = {
    "102": FailureCode.UNKNOWN_SUBSCRIBER,
    "104": FailureCode.INVALID_REQUEST,  # no text
    "105": FailureCode.INVALID_REQUEST,  # too long a text
    "106": FailureCode.CONFIGURATION_ERROR,  # no sender
    "107": FailureCode.CONFIGURATION_ERROR,  # too long a sender
    "108": FailureCode.INVALID_REQUEST,  # a bad time
    "109": FailureCode.CONFIGURATION_ERROR,  # a bad report address
    "110": FailureCode.INVALID_REQUEST,  # too many parts
    "111": FailureCode.QUOTA_EXCEEDED,
    "113": FailureCode.INVALID_REQUEST,  # a bad coding
}
_STATES = {
    "1": Delivery.DELIVERED,
    "2": Delivery.NOT_DELIVERED,
    "4": Delivery.PENDING,
    "16": Delivery.NOT_DELIVERED,  # it never reached the operator
}
_CAUSES = {"EXPIRED": FailureCode.EXPIRED, "REJECTD": FailureCode.OPERATOR_ERROR}


def read_reply(response: requests.Response) -> Reply:
    status = response.status_code
    try:
        if 200 <= status < 300:
            document = read_json(response.content)
            # The newer address wraps the list.
            recipients = Fields(document).raw("result") if isinstance(document, dict) else document
            return _read_recipient(Fields.of_only(recipients))
        if status in (400, 401, 402):
            return _read_error(Fields(read_json(response.content)), status)
    except UnreadableCallback:
        pass
    return GARBLED if 200 <= status < 300 else reply_to_error(status)


def _read_recipient(recipient: Fields) -> Reply:
    match recipient.flag("accepted"):
        case True:
            return Reply(Outcome.ACCEPTED, "accepted", gateway_ref=recipient.text("id"))
        case False:
            return _read_error(recipient)
        case None:
            return GARBLED


def _read_error(document: Fields, status: int | None = None) -> Reply:
    error = document.nested("error")
    code, detail = error.text("code") or "refused", error.text("description", 500) or ""
    if status == 401:  # the login is wrong, or our IP address is not on the account's list
        return Reply(Outcome.NOT_TAKEN, code, detail, bad_credentials=True)
    return Reply(Outcome.REFUSED, code, detail, _REFUSALS.get(code))


def read_report(callback: RawCallback) -> Report:
    fields = Fields(read_pairs(callback.query))
    state, status = fields.required("state"), (fields.text("status") or "").upper()
    delivery = _STATES.get(state, Delivery.UNKNOWN)
    if status == "UNKNOWN" and delivery is not Delivery.DELIVERED:
        delivery = Delivery.UNKNOWN
    observation = Observation(
        Source.REPORT,
        Billing.SILENT,
        delivery,
        _CAUSES.get(status, FailureCode.UNDELIVERABLE) if delivery is Delivery.NOT_DELIVERED else None,
        code=f"{state}/{status}".removesuffix("/"),
    )
    # An unreadable cost is left out: it is no reason to lose the report.
    cost = re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,9})?", (fields.text("cost") or "").replace(",", "."))
    return Report(*fields.either("ref", "id"), observation, cost=cost[0] if cost else None)
