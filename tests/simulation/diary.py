"""What each subscriber really did, and what the merchant did for them. The service never sees it."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from sandbox.statements import OSLO
from tests.simulation.catalogue import Service

LONG_AGO, NEVER = datetime(2000, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)
SECOND = timedelta(seconds=1)


@dataclass(slots=True)
class Consent:
    service: Service
    way: str
    done_at: datetime
    """When it was sent to the service."""
    given_at: datetime
    """Earlier, for one that the merchant brings in."""
    price: int
    is_sure: bool = True
    """Whether it must lead to a subscription, even if no first payment is made."""
    paid_until: date | None = None
    """The merchant's word about what was paid elsewhere."""
    file: str | None = None
    next_charge_on: date | None = None
    """What its member file says."""
    has_offer: bool = False
    """It came by the plan, and so a newcomer gets its trial and introductory price."""


@dataclass(slots=True)
class Ending:
    """A stop, or a cancellation by the merchant."""

    service: Service | None
    """None for everything."""
    at: datetime
    is_stop: bool = True
    delay: timedelta = timedelta(0)


@dataclass(slots=True)
class Pause:
    since: datetime
    until: datetime = NEVER
    keeps_paid_days: bool = False


@dataclass(slots=True)
class Request:
    kind: str
    at: datetime
    body: dict


@dataclass(slots=True)
class NewPrice:
    amount: int
    starts_on: date
    at: datetime
    withdrawn_at: datetime = NEVER


@dataclass(slots=True)
class Held:
    """It holds for sure from `since` to `until`, and perhaps also while the two requests are under way."""

    scope: dict
    asked_at: datetime
    since: datetime
    until: datetime = NEVER
    released_at: datetime = NEVER
    spares_orders: bool = False

    def __str__(self):
        return f"the hold on {self.scope or 'all'} from {self.since} to {self.until}"


@dataclass(slots=True)
class WrongClock:
    """A billing run."""

    shown: datetime
    since: datetime
    until: datetime


class Diary:
    def __init__(self, clock):
        self.consents, self.endings = defaultdict(list), defaultdict(list)
        """By number."""
        self.pauses, self.requests = defaultdict(list), defaultdict(list)
        """By subscription."""
        self.left_alone = set()
        """The subscriptions whose billing days were changed in a time that a restore has lost."""
        self.prices = defaultdict(list)
        """By plan, in the order in which they start."""
        self.cancels = defaultdict(list)
        """By payment: when each was asked for that the service then granted."""
        self.gifts = Counter()
        """The messages that may be charged, by number, gateway and amount."""
        self.wrong_files = set()
        self.holds, self.wrong_clocks = [], []
        self.troubled = set()
        """The numbers that have ever had another fate than being billed."""
        self.counts = defaultdict(Counter)
        self._clock, self._last_acted = clock, {}

    def turn_of(self, msisdn):
        """Nobody does two things in one second, which a gateway's times could not tell apart."""
        self._clock.wait_until(self._last_acted.get(msisdn, LONG_AGO) + SECOND)
        self._last_acted[msisdn] = self._clock.now()
        return self._clock.now()

    def is_holding(self):
        return any(one.until == NEVER for one in self.holds)

    def price_now(self, service, gateway):
        """What the merchant advertises for the plan."""
        today, changes = self._clock.now().astimezone(OSLO).date(), self.prices[service.plan_at(gateway)]
        begun = [one.amount for one in changes if one.starts_on <= today and one.withdrawn_at == NEVER]
        return begun[-1] if begun else service.price

    def agreed(self, msisdn, consent):
        earlier = [one.done_at for one in self.consents[msisdn] if one.service is consent.service]
        ends = [one.at for one in self.endings[msisdn] if one.service in (None, consent.service)]
        has_ended = max(ends, default=LONG_AGO) > max(earlier, default=LONG_AGO)
        kind = "returns" if has_ended else "second sign-ups" if earlier else "first sign-ups"
        self.counts[kind][consent.way] += 1
        self.consents[msisdn].append(consent)

    def ended(self, msisdn, ending, *kinds):
        self.counts["stops" if ending.is_stop else "requests"].update(kinds)
        self.endings[msisdn].append(ending)
