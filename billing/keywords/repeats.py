"""Whether the answer to a message may be given again, when the gateway forwards the message once more."""

from billing.keywords.tables import Inbound, InboundKind
from billing.subscriptions.permission.tables import ConsentEventKind
from billing.subscriptions.rules.consent import Charge, covers, is_stopped, refusal
from billing.subscriptions.stops import ENDINGS
from billing.subscriptions.subscriber import Subscriber


def is_overtaken(subscriber: Subscriber, inbound: Inbound) -> bool:
    """The first answer may never have arrived. Given now, it must still be true and still wanted."""
    record = subscriber.record
    own = [entry for entry in record if entry.source_id == inbound.id]
    if inbound.kind == InboundKind.STOP:
        consents = [entry for entry in record if entry.kind == ConsentEventKind.CONSENT]
        stops = [entry for entry in own if entry.kind == ConsentEventKind.STOP]
        return any(given.id > stop.id and covers(stop, given) for stop in stops for given in consents)
    if signed_up := [entry.subscription_id for entry in own if entry.kind == ConsentEventKind.CONSENT]:
        return refusal(record, Charge(signed_up[0])) in ENDINGS
    asked = {"at": inbound.sent_at, "recorded_at": inbound.created_at, "keyword": inbound.keyword}
    return is_stopped(
        record, subscriber.records.draft(ConsentEventKind.CONSENT, inbound.merchant, inbound.msisdn, **asked)
    )
