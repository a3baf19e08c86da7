"""A configuration under which the stored rows would be charged, or stopped, wrongly."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

from billing.errors import ConfigurationError
from billing.keywords.tables import Keyword
from billing.one_click.tables import OneClickConfig
from billing.payments.tables import Payment, Step
from billing.runtime import Runtime
from billing.store.rows import Row
from billing.store.transaction import Condition, Transaction
from billing.subscriptions.tables import Installation, Subscription

_UNFINISHED = Payment.c.step != Step.DONE
_LIVE: dict[str, tuple[type[Row], list[Condition]]] = {
    "live subscriptions": (Subscription, [Subscription.c.canceled_at.is_(None)]),
    "unfinished payments": (Payment, [_UNFINISHED]),
    "keywords": (Keyword, []),
    "one-click configs": (OneClickConfig, []),
}


def described(runtime: Runtime) -> dict[str, object]:
    """What the database keeps of the configuration. Only a change of it makes the rows worth a search."""
    settings = runtime.settings
    accounts = {name: [account.merchant, account.kind] for name, account in settings.gateways.items()}
    return {"public_url": settings.public_url, "timezone": settings.timezone.key, "accounts": accounts}


def contradictions(runtime: Runtime, tx: Transaction) -> Iterator[str]:
    """Each with its remedy."""
    stored, zone = tx.first(Installation), runtime.settings.timezone
    was = (stored.accounts if stored else None) or {}
    is_other_zone = stored and stored.timezone and not _keep_the_same_time(ZoneInfo(stored.timezone), zone)
    if stored and is_other_zone and (tx.first(Payment) or tx.first(Subscription)):
        yield (
            f"timezone: this database's billing days and months are those of {stored.timezone}, "
            f"and {zone.key} would move them; put the earlier one back"
        )
    in_use = cache(lambda: {what: rows for what, rows in _LIVE.items() if tx.first(rows[0], *rows[1])})
    for name, account in runtime.settings.gateways.items():
        merchant, kind = was.get(name, (None, account.kind))
        for what, (model, live) in in_use().items() if merchant != account.merchant else ():
            if row := tx.first(model, model.c.gateway == name, model.c.merchant != account.merchant, *live):
                owner = vars(row)["merchant"]
                yield (
                    f"gateways.{name}.merchant: this account has {what} of the merchant {owner}, and under "
                    f"{account.merchant} a stop would not reach them; name the merchant {owner} again"
                )
                break
        if kind != account.kind and tx.first(Payment, Payment.c.gateway == name, _UNFINISHED):
            yield (
                f"gateways.{name}.kind: this account has unfinished payments at {kind}, which could be sent "
                "again; put its kind back, and give the new vendor an account of another name"
            )


def _keep_the_same_time(one: ZoneInfo, other: ZoneInfo) -> bool:
    days = (datetime(2030, month, 15, tzinfo=one) for month in range(1, 13))
    return all(day.utcoffset() == other.utcoffset(day.replace(tzinfo=None)) for day in days)


def require_no_contradiction(runtime: Runtime) -> None:
    with runtime.db.read() as tx:
        if found := list(contradictions(runtime, tx)):
            raise ConfigurationError(found[0])
