"""All the simulated vendors in one WSGI application."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from flask import Flask, Response, request

from sandbox.link import simulator as link
from sandbox.subscribers import is_msisdn
from sandbox.target365 import simulator as target365
from sandbox.world import World


class Sandbox:
    def __init__(self, seed: int = 0, now: Callable[[], datetime] = lambda: datetime.now(UTC)) -> None:
        self.world = World(seed, now)
        self.target365 = target365.Target365(self.world)
        self.link = link.Link(self.world)
        self.short_numbers = {target365.SHORT_NUMBER: self.target365.hear, link.SHORT_NUMBER: self.link.hear}
        self.app = Flask(__name__, static_folder=None)
        self.app.before_request(self._suffer_outage)
        self.app.register_blueprint(self.target365.blueprint)
        self.app.register_blueprint(self.link.blueprint)
        self.app.get("/books")(self._show_books)

    def text(self, msisdn: str, short_number: str, text: str) -> None:
        """A subscriber sends an SMS. If the merchant is to hear of it, the next tick forwards it."""
        if not is_msisdn(msisdn):
            raise ValueError(f"{msisdn} is not an international number with a plus.")
        if short_number not in self.short_numbers:
            raise ValueError(f"The short numbers are {', '.join(self.short_numbers)}.")
        with self.world.lock:
            self.short_numbers[short_number](msisdn, short_number, text)

    def tick(self) -> int:
        """Lets time take effect, tries the callbacks that are due, and returns how many those were."""
        with self.world.lock:
            self.target365.tick()
        return self.world.outbox.deliver_due()

    def _suffer_outage(self) -> Response | None:
        vendor = request.path.split("/")[1]
        return Response("Service unavailable", 503) if vendor in self.world.outages else None

    def _show_books(self) -> dict[str, Any]:
        return {
            "data": [asdict(booking) | {"at": booking.at.isoformat()} for booking in list(self.world.books)]
        }
