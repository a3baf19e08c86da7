"""The service and the sandbox on loopback, sharing one clock that a script can move."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import requests
from flask import Blueprint

from billing.clock import ManualClock
from billing.keys.access import create_key
from billing.keys.tables import Role
from billing.runtime import Runtime
from billing.settings.service import Settings
from billing.store.schema import migrate
from sandbox.server import serving
from sandbox.vendors import Sandbox
from service import jobs
from service.app import create_app
from service.demo.wiring import point_callbacks_at
from service.operations.recovery import prepare_database
from service.wiring import new_runtime


class Client:
    """A user of the public API."""

    def __init__(self, url: str, key: str, new_id: Callable[[], str]) -> None:
        self.url = url
        self.key = key
        self._new_id = new_id
        self._session = requests.Session()
        self._session.trust_env = False
        self._session.headers["Authorization"] = f"Bearer {key}"

    def request(self, method: str, path: str, key: str | None = None, **options: Any) -> requests.Response:
        """`key` is the Idempotency-Key; by default a new one."""
        headers = {"Idempotency-Key": key or self._new_id()} | options.pop("headers", {})
        return self._session.request(method, self.url + path, headers=headers, timeout=60, **options)

    def call(self, method: str, path: str, **options: Any) -> Any:
        response = self.request(method, path, **options)
        if not response.ok:
            raise RuntimeError(f"{method} {path}: {response.status_code} {response.text}")
        return response.json()

    def get(self, path: str, **query: Any) -> Any:
        return self.call("GET", path, params=query)

    def post(self, path: str, **body: Any) -> Any:
        return self.call("POST", path, json=body)

    def all(self, path: str, **query: Any) -> list[Any]:
        page = self.get(path, limit=500, **query)
        rows: list[Any] = page["data"]
        while page["next_cursor"]:
            page = self.get(path, limit=500, cursor=page["next_cursor"], **query)
            rows += page["data"]
        return rows


@dataclass
class Stage:
    runtime: Runtime
    clock: ManualClock
    sandbox: Sandbox
    url: str
    sandbox_url: str

    def client(self, role: Role, merchant: str | None = None, name: str | None = None) -> Client:
        return Client(self.url, create_key(self.runtime, role, merchant, name), self.runtime.new_id)

    def settle(self) -> None:
        """Lets both sides do all that is due at this moment."""
        self.sandbox.tick()
        jobs.reconcile(self.runtime, side_by_side=False)
        while self.sandbox.tick():
            jobs.reconcile(self.runtime, side_by_side=False)

    def bill(self) -> None:
        """Does what the scheduler's billing job does at this moment."""
        jobs.run_until_idle([job for job in jobs.all_jobs(self.runtime) if job.name == "renewals"], False)
        self.settle()

    def pass_time(self, *steps_in_seconds: float) -> None:
        for seconds in steps_in_seconds:
            self.clock.advance(seconds=seconds)
            self.settle()


@contextmanager
def staged(
    configure: Callable[[str, str], Settings],
    clock: ManualClock,
    seed: int = 0,
    port: int | socket.socket = 0,
    more_routes: Sequence[Blueprint] = (),
) -> Iterator[Stage]:
    """`configure` is given the service's address and the sandbox's."""
    sandbox = Sandbox(seed, clock.now)
    with ExitStack() as stack:
        # The app needs its own address, so the server comes first.
        url = stack.enter_context(serving(lambda environ, respond: app(environ, respond), port))
        sandbox_url = stack.enter_context(serving(sandbox.app, now=sandbox.world.now))
        runtime = new_runtime(configure(url, sandbox_url), clock, seed)
        stack.callback(runtime.close)
        migrate(runtime.db)
        prepare_database(runtime)
        app = create_app(runtime)
        for blueprint in more_routes:
            app.register_blueprint(blueprint)
        point_callbacks_at(sandbox, runtime.settings)
        yield Stage(runtime, clock, sandbox, url, sandbox_url)
