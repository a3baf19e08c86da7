"""Recording who looked up whom."""

from datetime import timedelta

from billing.keys.access import actor_name
from billing.keys.tables import ApiKey
from billing.keywords.tables import Inbound
from billing.messages.tables import Message
from billing.payments.tables import Payment
from billing.runtime import Runtime
from billing.subscriptions.tables import Subscription
from service.privacy.tables import Lookup

ONE_VISIT = timedelta(minutes=15)


def record_lookup(runtime: Runtime, key: ApiKey, msisdn: str) -> None:
    """A stranger's number is left out, or else a lookup would bring back one that was erased."""
    now, actor = runtime.clock.now(), actor_name(key)
    with runtime.db.write() as tx:
        is_known = any(
            tx.first(model, model.c.msisdn == msisdn, *own)
            for model in (Payment, Subscription, Message, Inbound)
            for own in [[model.c.merchant == key.merchant] if key.merchant else []]
        )
        same_visit = (
            Lookup.c.msisdn == msisdn,
            Lookup.c.actor == actor,
            Lookup.c.created_at > now - ONE_VISIT,
        )
        if not tx.first(Lookup, *same_visit):
            lookup = Lookup(
                id=runtime.new_id(),
                actor=actor,
                merchant=key.merchant,
                msisdn=msisdn if is_known else None,
                created_at=now,
            )
            tx.insert(Lookup, [lookup])
