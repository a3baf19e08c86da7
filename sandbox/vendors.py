"""All the simulated vendors in one WSGI application."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from flask import Flask, Response, request

from sandbox.link import simulator as link
from sandbox.nrs import Nrs
from sandbox.nth import Nth
from sandbox.old_system import OldSystem
from sandbox.old_system_routes import OldSystemRoutes
from sandbox.pages import Pages
from sandbox.steam import simulator as steam
from sandbox.subscribers import Sms, Text, is_msisdn
from sandbox.target365 import access as target365_access
from sandbox.target365 import simulator as target365
from sandbox.world import Received, World

_VENDORS = ("target365", "link", "steam", "nth", "nrs")
_LARGEST_REQUEST_BYTES = 16 * 1024 * 1024


class Owner(NamedTuple):
    """The vendor behind a short number."""

    name: str
    hear: Callable[[Text], None]


class Sandbox:
    def __init__(self, seed: int = 0, now: Callable[[], datetime] = lambda: datetime.now(UTC)) -> None:
        self.world = World(seed, now)
        self.target365 = target365.Target365(self.world)
        self.link = link.Link(self.world)
        self.steam = steam.Steam(self.world)
        self.nth = Nth(self.world)
        self.nrs = Nrs(self.world)
        self.old_system = OldSystem(self.world, seed, self.target365, self.link, self.steam)
        self.short_numbers = {
            target365_access.SHORT_NUMBER: Owner("Target365", self.target365.hear),
            link.SHORT_NUMBER: Owner("LINK", self.link.hear),
            link.OTHER_SHORT_NUMBER: Owner("LINK, a second number", self.link.hear),
            steam.SHORT_NUMBER: Owner("Steam", self.steam.hear),
            steam.MO_BILLED_NUMBER: Owner("Steam, MO-billed", self.steam.hear),
        }
        self.app = Flask(__name__, static_folder=None)
        self.app.config["MAX_CONTENT_LENGTH"] = _LARGEST_REQUEST_BYTES
        self.app.before_request(self._receive)
        pages = Pages(self.world, self.short_numbers, self.text)
        old_system = OldSystemRoutes(self.old_system)
        for part in (self.target365, self.link, self.steam, self.nth, self.nrs, pages, old_system):
            self.app.register_blueprint(part.blueprint)

    def text(
        self,
        msisdn: str,
        short_number: str,
        text: str,
        delay_seconds: float = 0,
        refuses_consent: bool = False,
    ) -> None:
        """A subscriber sends an SMS. If the merchant is to hear of it, a tick forwards it after the delay."""
        if not is_msisdn(msisdn):
            raise ValueError(f"{msisdn} is not an international number with a plus.")
        if short_number not in self.short_numbers:
            raise ValueError(f"The short numbers are {', '.join(self.short_numbers)}.")
        with self.world.lock:
            self.world.subscribers.keep(msisdn, Sms(msisdn, text, self.world.now(), sent_to=short_number))
            sent = Text(msisdn, short_number, text, delay_seconds, refuses_consent)
            if not self.old_system.takes(sent):
                self.short_numbers[short_number].hear(sent)

    def tick(self) -> int:
        """Lets time take effect, tries the callbacks that are due, and returns how many those were."""
        with self.world.lock:
            self.world.run_due()
        return self.world.outbox.deliver_due()

    def _receive(self) -> Response | None:
        vendor = request.path.split("/")[1]
        if vendor in _VENDORS:
            self.world.requests.append(Received(vendor, request.method, request.path, self.world.now()))
        return Response("Service unavailable", 503) if vendor in self.world.outages else None
