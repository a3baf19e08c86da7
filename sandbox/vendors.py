"""All the simulated vendors in one WSGI application."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from flask import Flask

from sandbox.link.simulator import Link
from sandbox.target365.simulator import Target365
from sandbox.world import World


class Sandbox:
    def __init__(self, seed: int = 0, now: Callable[[], datetime] = lambda: datetime.now(UTC)) -> None:
        self.world = World(seed, now)
        self.target365 = Target365(self.world)
        self.link = Link(self.world)
        self.app = Flask(__name__, static_folder=None)
        self.app.register_blueprint(self.target365.blueprint)
        self.app.register_blueprint(self.link.blueprint)
        self.app.get("/books")(self._show_books)

    def tick(self) -> int:
        """Lets time take effect, tries the callbacks that are due, and returns how many those were."""
        with self.world.lock:
            self.target365.tick()
        return self.world.outbox.deliver_due()

    def _show_books(self) -> dict[str, Any]:
        return {
            "data": [asdict(booking) | {"at": booking.at.isoformat()} for booking in list(self.world.books)]
        }
