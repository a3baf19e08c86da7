"""Empty installations to measure, on either database."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from billing.clock import ManualClock
from billing.runtime import Runtime
from billing.settings.file import load_settings
from billing.store.schema import migrate
from service.wiring import new_runtime
from tests.support import postgresql

ACCOUNT = "strex"
CALLBACK_TOKEN = "callback-token-for-benchmarks"
_NOWHERE = "http://127.0.0.1:1"
_WEBHOOKS = 'webhook_url = "{}/webhooks"\nwebhook_secret = "whsec_' + "ab" * 24 + '"'
_CONFIGURATION = f"""
database_url = "{{database_url}}"
public_url = "{_NOWHERE}"

[merchants.acme]
renewals = {{{{ send_from = 00:00:00, send_until = 00:00:00 }}}}
{{webhooks}}

[gateways.{ACCOUNT}]
kind = "target365"
merchant = "acme"
base_url = "{{gateway_url}}"
api_key = "benchmark"
strex_merchant_id = "mer_test"
short_number = "2002"
callback_token = "{CALLBACK_TOKEN}"
connections = {{connections}}
"""


@dataclass(frozen=True)
class Site:
    folder: Path
    database_url: str

    @property
    def environment(self) -> dict[str, str]:
        return {"BILLING_CONFIG": str(self.folder / "billing.toml")}

    def open(self, at: datetime | None = None) -> Runtime:
        unchecked = {"BILLING_MAX_CLOCK_SKEW_MINUTES": "0"} if at else {}  # its clock is meant to be off
        return new_runtime(load_settings(self.environment | unchecked), ManualClock(at) if at else None)


class Sites:
    """In `folder`, which must be on a real disk for a synced commit to cost what it does."""

    def __init__(self, folder: Path, server: postgresql.Server | None) -> None:
        self._folder, self._postgresql, self._numbers = folder, server, itertools.count()

    @contextmanager
    def new(
        self,
        gateway_url: str = _NOWHERE,
        connections: int = 16,
        webhooks: bool = False,
        migrated: bool = True,
    ) -> Iterator[Site]:
        name = f"site_{next(self._numbers)}"
        folder = self._folder / name
        folder.mkdir()
        with ExitStack() as cleanup:
            cleanup.callback(shutil.rmtree, folder)
            site = Site(folder, f"sqlite:///{folder / 'billing.db'}")
            if server := self._postgresql:
                server.run(f"CREATE DATABASE {name}")
                cleanup.callback(server.run, f"DROP DATABASE {name} WITH (FORCE)")
                site = Site(folder, server.url(name))
            (folder / "billing.toml").write_text(
                _CONFIGURATION.format(
                    database_url=site.database_url,
                    gateway_url=gateway_url,
                    connections=connections,
                    webhooks=_WEBHOOKS.format(gateway_url) if webhooks else "",
                )
            )
            if migrated:
                runtime = site.open()
                migrate(runtime.db)
                runtime.close()
            yield site


@contextmanager
def sites_on(database: str, parent: Path) -> Iterator[Sites]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="strex-billing-", dir=parent)))
        server = stack.enter_context(postgresql.running(parent)) if database == "postgresql" else None
        yield Sites(folder, server)
