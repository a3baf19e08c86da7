"""The service and the sandbox over real HTTP, with keys, a configuration file and a clock to move."""

import atexit
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime, time
from functools import cached_property, partial
from unittest import mock
from urllib.parse import urlsplit

import requests
import tomlkit
from click.testing import CliRunner

from billing.clock import ManualClock
from billing.keys.tables import Role
from billing.settings.file import load_settings
from reconciler.audit import verify_ledger
from sandbox.faults import MAGIC_FAULTS
from sandbox.server import listen
from sandbox.subscribers import MAGIC_FATES
from service.cli.main import build_cli
from service.demo.stage import Stage, staged
from service.demo.wiring import STEAM_OPTIONS, sandbox_accounts
from service.jobs import run_until_idle
from service.wiring import new_runtime
from tests.support.idle_accounts import jobs_that_may_have_work

START = datetime(2027, 1, 11, 9, tzinfo=UTC)  # a Monday, 10:00 in Oslo
HOUR, DAY = 3600, 86_400
NUMBER = "+4798079008"
PAYMENT = {
    "method": "direct",
    "amount": 4900,
    "msisdn": NUMBER,
    "description": "Gave",
    "product_category": 17,
}


def number_with(fate_or_fault):
    """The sandbox's magic number."""
    return next(number for number, what in (MAGIC_FATES | MAGIC_FAULTS).items() if what is fate_or_fault)


def at_once(count, act):
    """Calls `act(index)` from `count` threads that start together."""
    barrier = threading.Barrier(count)

    def run(index):
        barrier.wait()
        return act(index)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))


def merged(base, changes):
    """Table by table. None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return {key: value for key, value in result.items() if value is not None}


class _Listeners:
    """The latest sites' sockets stay open, so that no other process takes a port before it is used again."""

    _KEPT = 8

    def __init__(self):
        self._by_port = {}
        atexit.register(self._keep, 0)

    def on(self, port):
        listener = self._by_port.pop(port, None) or listen(port)
        self._by_port[listener.getsockname()[1]] = listener
        self._keep(self._KEPT)
        return listener

    def _keep(self, count):
        while len(self._by_port) > count:
            self._by_port.pop(next(iter(self._by_port))).close()


_LISTENERS, _PORTS_SERVED = _Listeners(), set()


@contextmanager
def open_site(database_url, folder, changes=None, at=START, seed=0, port=0):
    """A site that takes over another's `port` has the same public_url. Close the other one first."""
    assert port not in _PORTS_SERVED, "two sites would share the requests"
    config_file = folder / "billing.toml"

    def configure(url, sandbox_url):
        tree = merged(configuration(database_url, url, sandbox_url), changes or {})
        config_file.write_text(tomlkit.dumps(tree), "utf-8")
        return load_settings({"BILLING_CONFIG": str(config_file)})

    with ExitStack() as stack:
        stage = stack.enter_context(staged(configure, ManualClock(at), seed, _LISTENERS.on(port)))
        site = Site(**vars(stage))
        site.config_file, site.close = config_file, stack.close
        _PORTS_SERVED.add(site.port)
        stack.callback(_PORTS_SERVED.remove, site.port)
        site.sandbox.target365.block_seconds = 0  # real seconds would not move this clock
        yield site
