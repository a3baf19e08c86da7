"""The service and the sandbox over real HTTP, with keys, a configuration file and a clock to move."""

import atexit
import json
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


def _toml_pairs(table):
    """As inline tables, since tomlkit takes a sixth of a site's set-up to lay out a document."""
    return (f"{_toml(key)} = {_toml(value)}" for key, value in table.items())


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(_toml_pairs(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return (
        json.dumps(value, ensure_ascii=False) if isinstance(value, str) else tomlkit.item(value).as_string()
    )


def configuration(database_url, url, sandbox_url):
    """`acme` has an account at each simulated vendor. `rival` has `rival-strex`."""
    accounts = {
        name: account | {"merchant": "acme"} for name, account in sandbox_accounts(sandbox_url).items()
    }
    accounts["steam"] |= STEAM_OPTIONS
    accounts["rival-strex"] = accounts["strex"] | {"merchant": "rival"}
    accounts["strex"] |= {"payout_payers": ["Strex AS", "1503.12.34567"]}
    return {
        "database_url": database_url,
        "public_url": url,
        "max_clock_skew_minutes": 0,  # the clock is moved by hand, and PostgreSQL's is not
        "merchants": {"acme": {"default_gateway": "strex"}, "rival": {}},
        "gateways": {
            name: account | {"callback_token": f"{name}-callback-token-for-tests"}
            for name, account in accounts.items()
        },
    }


class Site(Stage):
    config_file = None

    @cached_property
    def shop(self):
        return self.client(Role.MERCHANT, "acme", "Shop")

    @cached_property
    def rival(self):
        return self.client(Role.MERCHANT, "rival")

    @cached_property
    def finance(self):
        return self.client(Role.FINANCE, name="Finance")

    @property
    def port(self):
        return urlsplit(self.url).port

    @property
    def world(self):
        return self.sandbox.world

    def settle(self):
        def reconcile():
            jobs = [job for job in jobs_that_may_have_work(self.runtime) if job.reconciles]
            run_until_idle(jobs, side_by_side=False)

        self.sandbox.tick()
        reconcile()
        while self.sandbox.tick():
            reconcile()

    def pay(self, **fields):
        """With `text`, the payment is a premium SMS."""
        method = {"method": "premium_sms"} if "text" in fields else {}
        return self.shop.post("/v1/payments", **merged(PAYMENT | method, fields))

    def subscribe(self, **fields):
        """By default an existing monthly subscriber whose next charge is today."""
        existing = {"consent": "existing", "next_charge_on": str(self.runtime.local_day())}
        terms = PAYMENT | {"method": None, "interval": "monthly"} | ({} if "consent" in fields else existing)
        return self.shop.post("/v1/subscriptions", **merged(terms, fields))

    def subscription(self, subscription):
        return self.finance.get(f"/v1/subscriptions/{subscription['id']}")

    def payments_of(self, subscription):
        """Oldest first."""
        return self.finance.all("/v1/payments", subscription_id=subscription["id"])[::-1]

    def bill_on(self, day, hour=10):
        """Moves the clock to that local hour, runs billing, and lets the results come in."""
        self.clock.wait_until(
            datetime.combine(date.fromisoformat(str(day)), time(hour), self.runtime.settings.timezone)
        )
        self.bill()
        self.pass_time(2)

    def texts_to(self, msisdn=NUMBER):
        return [sms.text for sms in self.world.subscribers.phones[msisdn]]

    def billed(self, **fields):
        payment = self.pay(**fields)
        self.pass_time(2)
        payment = self.reread(payment)
        assert payment["status"] == "billed"
        return payment

    def reread(self, payment):
        return self.finance.get(f"/v1/payments/{payment['id']}")

    def moved(self, payment):
        """The amounts that the sandbox really charged and refunded for it."""
        return [booking.amount for booking in self.world.books if booking.reference == payment["id"]]

    def totals(self, currency="NOK", first_day="2000-01-01", last_day="2100-01-01"):
        report = self.finance.get("/v1/reports/settlement", **{"from": first_day, "to": last_day})
        return next((total for total in report["totals"] if total["currency"] == currency), None)

    def open_cases(self, **filters):
        return self.finance.all("/v1/cases", status="open", **filters)

    def ledger_problems(self):
        return verify_ledger(self.runtime).problems

    def call_back(self, gateway, kind="dlr", method="POST", **options):
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, self.runtime.gateways[gateway].callback_url(kind), **options)

    def command(self, *arguments, **options):
        """Runs `strex-billing` in this process, on the site's configuration file and clock."""
        with mock.patch("service.startup.new_runtime", partial(new_runtime, clock=self.clock)):
            environment = {"BILLING_CONFIG": str(self.config_file)}
            words = [str(argument) for argument in arguments]
            return CliRunner().invoke(build_cli(), words, env=environment, catch_exceptions=False, **options)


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
        config_file.write_text("\n".join(_toml_pairs(tree)), "utf-8")
        return load_settings({"BILLING_CONFIG": str(config_file)})

    with ExitStack() as stack:
        stage = stack.enter_context(staged(configure, ManualClock(at), seed, _LISTENERS.on(port)))
        site = Site(**vars(stage))
        site.config_file, site.close = config_file, stack.close
        _PORTS_SERVED.add(site.port)
        stack.callback(_PORTS_SERVED.remove, site.port)
        site.sandbox.target365.block_seconds = 0  # real seconds would not move this clock
        yield site
