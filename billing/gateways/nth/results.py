"""What NTH's replies and delivery reports mean. It refuses inside an HTTP 200."""

import requests

from billing.facts import Billing, Delivery, FailureCode, Observation, Source
from billing.gateways.http import GARBLED, reply_to_error
from billing.gateways.parsing import Fields, read_json, read_pairs
from billing.gateways.wire import Outcome, RawCallback, Reply, Report, UnreadableCallback

_LISTS_RECIPIENTS = (0, 1)
# The remaining code, 20, is an error inside NTH, and leaves the message in doubt like an unlisted one.
_REFUSALS = {10: FailureCode.INVALID_REQUEST, 11: FailureCode.CONFIGURATION_ERROR}
_RECIPIENT_ACCEPTED, _RECIPIENT_REJECTED = 0, 1

_STATUSES: dict[tuple[str, int], tuple[Delivery, FailureCode | None]] = {
    ("VIBER", 1): (Delivery.DELIVERED, None),
    ("VIBER", 2): (Delivery.DELIVERED, None),  # and seen
    ("VIBER", 10): (Delivery.NOT_DELIVERED, FailureCode.UNDELIVERABLE),
    ("VIBER", 11): (Delivery.NOT_DELIVERED, FailureCode.EXPIRED),
    ("VIBER", 12): (Delivery.NOT_DELIVERED, FailureCode.QUOTA_EXCEEDED),  # the merchant's funds
    ("VIBER", 20): (Delivery.NOT_DELIVERED, FailureCode.OPERATOR_ERROR),
    ("SMS", 0): (Delivery.PENDING, None),
    ("SMS", 1): (Delivery.DELIVERED, None),
    ("SMS", 10): (Delivery.NOT_DELIVERED, FailureCode.UNDELIVERABLE),
    ("SMS", 20): (Delivery.NOT_DELIVERED, FailureCode.OPERATOR_ERROR),
}


def read_reply(response: requests.Response) -> Reply:
    if not 200 <= response.status_code < 300:
        return reply_to_error(response.status_code)
    try:
        fields = Fields(read_json(response.content))
        code, detail = fields.required_integer("resultCode"), fields.text("resultDescription", 500) or ""
        if code in _LISTS_RECIPIENTS:
            return _read_recipient(Fields.of_only(fields.raw("messages")))
    except UnreadableCallback:
        return GARBLED
    outcome = Outcome.REFUSED if code in _REFUSALS else Outcome.IN_DOUBT
    return Reply(outcome, str(code), detail, _REFUSALS.get(code))


def _read_recipient(message: Fields) -> Reply:
    status = message.nested("status")
    code, detail = status.required_integer("code"), status.text("description", 500) or ""
    if code == _RECIPIENT_REJECTED:
        return Reply(Outcome.REFUSED, str(code), detail, FailureCode.UNKNOWN_SUBSCRIBER)
    outcome = Outcome.ACCEPTED if code == _RECIPIENT_ACCEPTED else Outcome.IN_DOUBT
    return Reply(outcome, str(code), detail, gateway_ref=message.text("messageId"))


def read_report(callback: RawCallback) -> Report:
    fields = Fields(read_json(callback.body))
    status = fields.nested("status")
    channel, code = fields.required("channel").upper(), status.required_integer("code")
    delivery, failure_code = _STATUSES.get((channel, code), (Delivery.UNKNOWN, None))
    if channel == "VIBER" and delivery is not Delivery.DELIVERED and "fallback" in read_pairs(callback.query):
        delivery, failure_code = Delivery.PENDING, None
    observation = Observation(
        Source.REPORT,
        Billing.SILENT,
        delivery,
        failure_code,
        code=f"{channel}/{code}",
        detail=status.text("details") or "",
        occurred_at=fields.moment("time"),
    )
    return Report(*fields.either("transactionId", "messageId"), observation)
