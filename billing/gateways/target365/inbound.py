"""A subscriber's message, as Target365 forwards it."""

from billing.gateways.parsing import Fields
from billing.gateways.wire import InboundMessage, UnreadableCallback


def read_inbound(fields: Fields) -> InboundMessage:
    if fields.raw("statusCode") is not None and fields.raw("content") is None:
        raise UnreadableCallback("it is a delivery report")
    # The flags are read leniently: an odd one must not cost a STOPP, and only a clear yes is consent.
    properties = fields.nested("properties")
    is_refused = str(properties.raw("preAuthorization")).lower() not in ("none", "true")
    return InboundMessage(
        fields.required("transactionId"),
        fields.msisdn("sender"),
        fields.required("recipient"),
        fields.message("content"),
        sent_at=fields.moment("created"),
        is_stop=str(fields.raw("isStopMessage")).lower() in ("true", "1"),
        consent_id=None if is_refused else properties.text("ServiceId"),
        consent_refused=is_refused,
    )
