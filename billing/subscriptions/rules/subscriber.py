"""What the rules are given: one number at one merchant, with its subscriptions and its consent log."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from datetime import date, datetime
from operator import attrgetter
from typing import Any, NamedTuple, Protocol
from zoneinfo import ZoneInfo

from billing.payments.tables import Payment
from billing.settings.service import Merchant
from billing.subscriptions.tables import EXTERNAL, STANDINGS, ConsentEvent, Subscription, SubscriptionStatus
from billing.subscriptions.tables import ConsentEventKind as Kind

Events = Sequence[ConsentEvent]

_UNSTORED = 2**62
"""The first id of events that have not been read back: they are later than all that have."""
_SERVICE = ("plan", "keyword", "config", "description", "interval", "reference", "allow_duplicate")
_service_of = attrgetter(*_SERVICE)
BY_ID = attrgetter("id")


class Service(Protocol):
    """A subscription, or an event about one."""

    @property
    def plan(self) -> str | None: ...
    @property
    def keyword(self) -> str | None: ...
    @property
    def config(self) -> str | None: ...
    @property
    def description(self) -> str | None: ...
    @property
    def interval(self) -> str | None: ...
    @property
    def reference(self) -> str | None: ...


class NamedService(NamedTuple):
    """With no interval, so that it also fits those who pay for the same thing by the year."""

    plan: str | None
    keyword: str | None
    description: str
    config: None = None
    interval: None = None
    reference: None = None


@dataclass(slots=True, eq=False)
class Subscriber:
    """The rules change it in memory, and the repository saves what differs."""

    merchant: str
    msisdn: str
    digest: str
    settings: Merchant
    zone: ZoneInfo
    now: datetime
    observed_until: dict[str, date] = field(default_factory=dict)
    """By account."""
    subscriptions: list[Subscription] = field(default_factory=list)
    """In whatever status, oldest first."""
    events: list[ConsentEvent] = field(default_factory=list)
    open_payments: list[Payment] = field(default_factory=list)
    """Its subscriptions' payments that have no outcome yet."""
    lost_periods: dict[str, bool] = field(default_factory=dict)
    """By subscription: a restore may have lost attempts at its period. True if its gateway can be asked."""
    unsaved: list[ConsentEvent] = field(default_factory=list)

    @property
    def today(self) -> date:
        return self.day_of(self.now)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def ours_from(self, row: Subscription) -> date:
        """Its periods that fall due before this day are another system's."""
        return self.observed_until.get(row.gateway, date.min)

    @property
    def live(self) -> list[Subscription]:
        return [row for row in self.subscriptions if row.status != SubscriptionStatus.CANCELED]

    def live_for(self, service: Service) -> list[Subscription]:
        return [row for row in self.live if row is not service and same_service(row, service)]

    def subscription(self, subscription_id: str | None) -> Subscription:
        return next(row for row in self.subscriptions if row.id == subscription_id)

    def own(self, row: Subscription) -> list[ConsentEvent]:
        return [event for event in self.events if event.subscription_id == row.id]

    def draft(self, kind: Kind, about: Subscription | None = None, **said: Any) -> ConsentEvent:
        fields: dict[str, Any] = {"at": self.now, "recorded_at": self.now}
        if about:
            fields.update(zip(_SERVICE, _service_of(about), strict=True), subscription_id=about.id)
        number = _UNSTORED + len(self.events)
        return ConsentEvent(id=number, merchant=self.merchant, digest=self.digest, kind=kind, **fields | said)

    def log(self, kind: Kind, about: Subscription | None = None, **said: Any) -> ConsentEvent:
        event = self.draft(kind, about, **said)
        self.events.append(event)
        self.unsaved.append(event)
        return event

    def what_if(self, row: Subscription) -> tuple["Subscriber", Subscription]:
        """Copies of itself and of one subscription, to be changed and thrown away."""
        twin = copy(row)
        rows = [twin if one is row else one for one in self.subscriptions]
        who = self.merchant, self.msisdn, self.digest, self.settings, self.zone, self.now, self.observed_until
        return Subscriber(*who, rows, list(self.events), self.open_payments, self.lost_periods), twin


def same_service(one: Service, other: Service) -> bool:
    """The most exact name that both have decides. A stop has no interval, and so fits any."""
    # A checkout's reference names the order, so two on one page are still one service.
    by_one_page = one.config is not None and one.config == other.config
    if one.reference and other.reference and one.reference != other.reference and not by_one_page:
        return False
    for name in ("plan", "keyword", "config"):
        if (mine := getattr(one, name)) and (theirs := getattr(other, name)):
            return bool(mine == theirs)
    same_interval = one.interval == other.interval or not (one.interval and other.interval)
    return same_interval and plain(one.description) == plain(other.description)


def plain(description: str | None) -> str:
    return " ".join((description or "").casefold().split())


def present_service(events: Events, about: ConsentEvent) -> ConsentEvent:
    """What the event's subscription is for now, since it can change plan."""
    return latest((e for e in events if e.subscription_id == about.subscription_id), Kind.CHANGE) or about


def latest(events: Iterable[ConsentEvent], *kinds: Kind) -> ConsentEvent | None:
    return max((event for event in events if event.kind in kinds), key=BY_ID, default=None)


def open_pause(own: Events) -> ConsentEvent | None:
    last = latest(own, Kind.PAUSE, Kind.RESUME)
    return last if last and last.kind == Kind.PAUSE else None


def first_and_last(events: Iterable[ConsentEvent], *kinds: Kind) -> list[tuple[ConsentEvent, ConsentEvent]]:
    """The first and the last event about each payment, price or message, oldest first."""
    found: dict[str | int, tuple[ConsentEvent, ConsentEvent]] = {}
    for event in sorted([event for event in events if event.kind in kinds], key=BY_ID):
        source = event.source_id or event.id
        found[source] = (found[source][0] if source in found else event, event)
    return list(found.values())


def payments_in(events: Iterable[ConsentEvent]) -> list[tuple[ConsentEvent, ConsentEvent]]:
    """An external payment's days can change as others arrive, so its last event stands for both."""
    return [
        (last if last.how == EXTERNAL else first, last) for first, last in first_and_last(events, *STANDINGS)
    ]
