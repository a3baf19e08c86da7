"""Whether the answer to a message may be given again, when the gateway forwards the message once more."""

from collections.abc import Iterable

from billing.holds.holding import hold_on_order
from billing.holds.tables import Hold
from billing.keywords.tables import Inbound, InboundKind
from billing.subscriptions.rules.consent import covers, ending, is_stopped
from billing.subscriptions.rules.subscriber import Subscriber
from billing.subscriptions.tables import ConsentEventKind


def is_held(holds: Iterable[Hold], inbound: Inbound) -> bool:
    """An answer with a price is a charge, and so none is given under a hold that has come since."""
    whose = {"merchant": inbound.merchant, "gateway": inbound.gateway, "msisdn": inbound.msisdn}
    return bool(inbound.answer_amount and hold_on_order(holds, plan=None, **whose))


def is_overtaken(subscriber: Subscriber, inbound: Inbound) -> bool:
    """The first answer may never have arrived. Given now, it must still be true and still wanted."""
    events = subscriber.events
    own = [event for event in events if event.source_id == inbound.id]
    if inbound.kind == InboundKind.STOP:
        consents = [event for event in events if event.kind == ConsentEventKind.CONSENT]
        stops = [event for event in own if event.kind == ConsentEventKind.STOP]
        return any(given.id > stop.id and covers(stop, given) for stop in stops for given in consents)
    if signed_up := [event.subscription_id for event in own if event.kind == ConsentEventKind.CONSENT]:
        return ending(events, signed_up[0]) is not None
    asked = {"at": inbound.sent_at, "recorded_at": inbound.created_at, "keyword": inbound.keyword}
    return is_stopped(events, subscriber.draft(ConsentEventKind.CONSENT, None, **asked))
