"""What every function that does I/O is handed."""

import random
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import Any

from billing.clock import Clock
from billing.errors import Conflict, InvalidInput
from billing.facts import Observation
from billing.gateways.pool import CallPool
from billing.gateways.protocol import AnyGateway
from billing.gateways.registry import ADAPTERS
from billing.gateways.slow_start import SlowStart
from billing.sentences import say
from billing.settings.service import Merchant, Settings
from billing.slow_disk import SlowDisk
from billing.spelling import suggestion
from billing.store.database import Database
from billing.store.group_commit import GroupCommit
from billing.store.transaction import Transaction

_RETIRED_MERCHANT = Merchant()
_GATHER_SECONDS = 0.004
"""Under load, fewer and larger commits save each request more than it waits. Longer gains nothing."""


@dataclass(frozen=True)
class Wiring:
    """What a feature is handed of those above it. `service.wiring` fills it in."""

    followers: Sequence[Callable[["Runtime", Transaction, Any], None]]
    refusals: Callable[["Runtime", Transaction, Any], Mapping[str, Observation]]
    """Of unsent payments, those that must never be sent, with the reason."""
    not_before: Callable[["Runtime", Transaction, AnyGateway, Any], Mapping[str, datetime]]
    """Of unsent payments, those that must wait, and until when."""
    read_inbound: Callable[["Runtime"], int]
    after_refund_decision: Callable[["Runtime", Transaction, Any], None]
    """Is given the payment whose reversal a person has asked for, approved or dismissed."""
    after_messages: Callable[["Runtime", Transaction, Any], None]
    """Is given the messages that something new is known of."""
    is_reversed_on_statement: Callable[[Transaction, str], bool]
    """For a payment that is reversed already, such a line adds no evidence."""
    after_external: Callable[["Runtime", Transaction, Any], None]
    """Is given new external payments, whose reports may have come first."""
    holds_against: Callable[[Transaction, Any], Mapping[str, Conflict]]
    """Of payments that are being asked for, those that a hold refuses."""
    after_case_decision: Callable[["Runtime", Transaction, Any, str, str], None]
    """Is given the case that a person has resolved or opened again, who that was, and their note."""
    after_hold: Callable[["Runtime", Transaction, Any], None]
    """Is given the hold that has been placed or released."""
    may_bill: Callable[["Runtime", AnyGateway], bool]
    """Whether the clock and the database can be trusted with a batch of renewals."""
    lock_owners: Callable[[Transaction, Any, Any], None]
    """Of these payments and messages. It comes before the lock on a reversal or a message."""


class Runtime:
    def __init__(self, settings: Settings, wiring: Wiring, clock: Clock | None, seed: int | None) -> None:
        """A `seed` makes ids repeat from run to run, for simulations."""
        self.settings, self.wiring = settings, wiring
        self.clock = clock or Clock()
        self.db = Database(settings.database_url)
        self.gateways: dict[str, AnyGateway] = {
            name: ADAPTERS[account.kind](name, account, settings.public_url, self.clock)
            for name, account in settings.gateways.items()
        }
        for name, gateway in self.gateways.items():
            gateway.http.is_read_only = partial(self.is_observing, name)
        self.call_pools = {name: CallPool(account.connections) for name, account in settings.gateways.items()}
        self.slow_starts = {name: SlowStart.of(gateway) for name, gateway in self.gateways.items()}
        self.stops_disk = SlowDisk()
        shared = partial(GroupCommit[Any, Any], _GATHER_SECONDS)
        self.order_commits = {name: shared() for name in self.gateways}
        self.reply_commits = {name: shared() for name in self.gateways}
        self.key_lookups = shared()
        self.webhook_endpoints: dict[str, Any] = {}
        """By merchant. Kept between rounds, so that each does not begin with new connections."""
        self.stopping = threading.Event()
        self._random = random.SystemRandom() if seed is None else random.Random(seed)

    def new_id(self) -> str:
        """A time-ordered UUID (version 7), with the microseconds in place of its first random bits."""
        milliseconds, fraction = divmod(round(self.clock.now().timestamp() * 1_000_000), 1000)
        high = milliseconds << 16 | 0x7000 | fraction * 4096 // 1000
        # By hand, since `uuid.UUID` would add 2% to a member import, which takes two ids a row.
        digits = f"{high << 64 | 1 << 63 | self._random.getrandbits(62):032x}"
        return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"

    def local_day(self, moment: datetime | None = None) -> date:
        return (moment or self.clock.now()).astimezone(self.settings.timezone).date()

    def is_observing(self, account: str | None, at: datetime | None = None) -> bool:
        settings = self.settings.gateways.get(account or "")
        return bool(settings and settings.observe_until and self.local_day(at) < settings.observe_until)

    def require_not_observing(self, account: str, at: datetime | None = None) -> None:
        """For a request that needs a call: its `HttpClient` would make none, and it would only wait."""
        if self.is_observing(account) and self.is_observing(account, at):
            raise self.gateways[account].observing()

    def merchant(self, name: str) -> Merchant:
        """Stored rows can outlive their merchant's section, and then follow the defaults."""
        return self.settings.merchants.get(name, _RETIRED_MERCHANT)

    def gateway_of(self, merchant: str, name: str | None) -> AnyGateway:
        """The named account if it is this merchant's, or else the default one."""
        own = self.settings.accounts_of(merchant)
        chosen = name or self.merchant(merchant).default_gateway or (own[0] if len(own) == 1 else None)
        if chosen is None or chosen not in own:
            raise InvalidInput(
                "gateway",
                say(
                    "must be one of this merchant's gateways: {names}{near}",
                    names=", ".join(own),
                    near=suggestion(name, own),
                ),
            )
        return self.gateways[chosen]

    def close(self) -> None:
        """Lets calls under way finish and be recorded."""
        self.stopping.set()
        for pool in self.call_pools.values():
            pool.close()
        for gateway in self.gateways.values():
            gateway.http.close()
        for endpoint in self.webhook_endpoints.values():
            endpoint.close()
        self.db.close()
