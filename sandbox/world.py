"""What all the simulated vendors share: the time, the subscribers, the faults and the books."""

import contextlib
import heapq
import itertools
import socket
import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

import requests
from flask import Response, g, request

from sandbox.faults import Fault, Faults
from sandbox.outbox import Callback, Outbox
from sandbox.subscribers import Fate, Sms, Subscribers, Text, is_fake
from sandbox.switches import Switch, Switches

REQUESTS_KEPT = 100_000
_BACKDATED: ContextVar[datetime | None] = ContextVar("backdated", default=None)


@dataclass(frozen=True)
class Booking:
    """Money that really moved. A refund has a negative amount."""

    vendor: str
    reference: str
    """The merchant's id for the charge."""
    vendor_id: str
    msisdn: str
    amount: int
    currency: str
    at: datetime
    asked_at: datetime
    """When the vendor took the request. Earlier than `at` if it had to wait, as for an OK."""
    fate: Fate
    """The number's at that moment."""


class Received(NamedTuple):
    """A request to a vendor, without its query, which can hold a password."""

    vendor: str
    method: str
    path: str
    at: datetime


class World:
    def __init__(self, seed: int, now: Callable[[], datetime]) -> None:
        self._clock = now
        self.faults = Faults(seed)
        self.switches = Switches()
        self.subscribers = Subscribers()
        self.outbox = Outbox(now)
        self.books: list[Booking] = []
        self.requests: deque[Received] = deque(maxlen=REQUESTS_KEPT)
        self.lock = threading.Condition()
        """Guards all the vendors' state, and wakes requests that wait for a transaction to finish."""
        self.outages: set[str] = set()
        """The vendors that answer 503 to everything."""
        self.wrong_settings: set[str] = set()
        """The vendors, of Target365 and LINK, that decline every charge as if its number were barred."""
        self.wrongly_declined: set[str] = set()
        """The merchant's ids for those charges."""
        self._seed = seed
        self._ids_made: Counter[str] = Counter()
        self._timers: list[tuple[datetime, int, Callable[[], None]]] = []
        self._timer_order = itertools.count()

    def now(self) -> datetime:
        return _BACKDATED.get() or self._clock()

    @contextlib.contextmanager
    def backdated(self, moment: datetime) -> Iterator[None]:
        """What this thread does meanwhile happens at that moment."""
        token = _BACKDATED.set(moment.astimezone(UTC))
        try:
            yield
        finally:
            _BACKDATED.reset(token)

    def at(self, moment: datetime | None, act: Callable[[], None]) -> None:
        """Acts at once, unless the moment is still to come. Call with the lock held."""
        if moment is None or moment <= self.now():
            act()
        else:
            heapq.heappush(self._timers, (moment, next(self._timer_order), act))

    def run_due(self) -> None:
        """Call with the lock held."""
        while self._timers and self._timers[0][0] <= self.now():
            heapq.heappop(self._timers)[2]()

    def new_id(self, subject: str) -> uuid.UUID:
        """Repeats under the same seed and clock. The time keeps a restarted sandbox from reusing an id."""
        self._ids_made[subject] += 1
        name = f"{self._seed}:{self.now().isoformat()}:{subject}:{self._ids_made[subject]}"
        return uuid.uuid5(uuid.NAMESPACE_OID, name)

    def book(
        self,
        vendor: str,
        reference: str,
        vendor_id: str,
        msisdn: str,
        amount: int,
        currency: str = "NOK",
        asked_at: datetime | None = None,
    ) -> None:
        if is_fake(msisdn):
            return
        now, fate = self.now(), self.subscribers.fate_of(msisdn)
        self.books.append(
            Booking(vendor, reference, vendor_id, msisdn, amount, currency, now, asked_at or now, fate)
        )

    def declines_wrongly(self, vendor: str, reference: str) -> bool:
        if is_wrong := vendor in self.wrong_settings:
            self.wrongly_declined.add(reference)
        return is_wrong

    def ring(self, msisdn: str, sender: str, text: str, asked_at: datetime | None = None) -> None:
        self.subscribers.keep(msisdn, Sms(sender, text, self.now(), asked_at=asked_at))

    def report(self, reports: Sequence[Callback], subject: str, msisdn: str) -> None:
        """Queues one message's delivery reports, given in their true order."""

        def strikes(fault: Fault) -> bool:
            return self.faults.strikes(fault, subject, msisdn)

        if not reports or strikes(Fault.LOST_REPORT):
            return
        ordered = list(reversed(reports) if strikes(Fault.REORDERED_REPORTS) else reports)
        if strikes(Fault.DOUBLED_REPORT):
            ordered *= 2
        if g and "early_reports" in g and strikes(Fault.EARLY_REPORT):
            g.early_reports += ordered
            return
        for callback in ordered:
            self.outbox.add(callback)

    def forward(
        self, inbound: Callback, subject: str, text: Text, again: Callable[[], Callback] | None = None
    ) -> None:
        """Queues a subscriber's message for the merchant. `again` makes a repeat that differs from it."""
        msisdn = text.msisdn

        def accepts(response: requests.Response) -> bool:
            with self.lock:
                is_lost = self.faults.strikes(Fault.LOST_INBOUND_RESPONSE, subject, msisdn)
                return not is_lost and inbound.accepts(response)

        self.outbox.add(replace(inbound, accepts=accepts), text.delay_seconds)
        if self.faults.strikes(Fault.DOUBLED_INBOUND, subject, msisdn):
            self.outbox.add(replace(again() if again else inbound, accepts=accepts), text.delay_seconds)

    def fails_before_taking(self, switch: Switch, subject: str, msisdn: str | None) -> bool:
        """Under the switch, the error that would follow the taking of a request comes instead of it."""
        with self.lock:
            is_on = switch in self.switches.on
            strikes = is_on and self.faults.strikes(Fault.ERROR_AFTER_TAKING, subject, msisdn)
            return strikes and self.switches.apply(switch)

    def over_the_wire(self, subject: str, msisdn: str | None, act: Callable[[], Response]) -> Response:
        """Runs a request that changes something, and lets faults strike before and after it."""

        def strikes(fault: Fault) -> bool:
            return self.faults.strikes(fault, subject, msisdn)

        g.early_reports = []
        with self.lock:
            if strikes(Fault.THROTTLED):
                return Response("Too many requests", 429)
            if strikes(Fault.LOST_REQUEST):
                return _hang_up()
            self.run_due()
            response = act()
            self.lock.notify_all()
            fault = next(
                filter(strikes, (Fault.LOST_REPLY, Fault.GARBLED_REPLY, Fault.ERROR_AFTER_TAKING)), None
            )
        for callback in g.early_reports:
            self.outbox.deliver(callback)
        if fault is Fault.LOST_REPLY:
            return _hang_up()
        if fault is Fault.GARBLED_REPLY:
            return Response(b"<html>\xff\xfe upstream", 200)
        return Response("Internal error", 500) if fault else response


def _hang_up() -> Response:
    with contextlib.suppress(OSError):
        request.environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
    return Response(status=502)
