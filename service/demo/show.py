"""Sets the demo up, runs its history, prints the results, and keeps it serving."""

import json
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path

import click

from billing.errors import InvalidInput
from billing.keys.tables import Role
from billing.ledger.days import ONE_DAY
from billing.settings.file import load_settings
from billing.settings.service import Settings
from sandbox.bank import FEE_PERCENT, PAYERS
from sandbox.server import ticking
from sandbox.statements import statement_csv
from service.demo import appeal, history
from service.demo.clock import DemoClock, clock_routes
from service.demo.month_close import close_first_month
from service.demo.move_in import show_move_in
from service.demo.printing import print_access, print_results
from service.demo.stage import Stage, staged
from service.demo.wiring import STEAM_OPTIONS, sandbox_accounts
from service.scheduler import scheduling

_DEFAULT_PORT = 8000
_VAT = [
    *("", "[vat.standard]", 'code = "3"', 'sales = "3000"', 'account = "2700"', "rates = [{ percent = 25 }]"),
    *("", "[vat.gift]", 'code = "7"', 'sales = "3900"'),
]


@contextmanager
def demonstration(port: int | None, folder: Path | None, webhook_url: str | None) -> Iterator[None]:
    folder = folder or Path(tempfile.mkdtemp(prefix="strex-billing-demo-"))
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise InvalidInput("--folder", f"{folder} is not empty")
    config = folder.resolve() / "billing.toml"
    with tempfile.TemporaryDirectory() as apart:
        show_move_in(partial(_configure, Path(apart) / "billing.toml"))
    clock = DemoClock(datetime.now(UTC) - timedelta(days=history.DAYS))
    port = _default_port() if port is None else port
    configure, routes = partial(_configure, config), [clock_routes(lambda: stage, clock)]
    with staged(configure, clock, port=port, more_routes=routes) as stage:
        shop, finance = (
            stage.client(Role.MERCHANT, "acme", "Demo shop"),
            stage.client(Role.FINANCE, name="Demo finance"),
        )
        click.echo("Living through three months of traffic, with faults on the wire...", err=True)
        first_day = stage.runtime.local_day()
        history.live_through(stage, shop, finance)
        closed = close_first_month(stage, finance, first_day)
        clock.wait_until(datetime.now(UTC) - timedelta(minutes=appeal.MINUTES))
        appeal.begin(stage, shop)
        clock.run()
        if webhook_url:
            _send_webhooks(stage, config, webhook_url)
        statement = config.with_name("strex-statement.csv")
        statement.write_bytes(
            statement_csv(stage.sandbox.world, "target365", closed.last_day + ONE_DAY, date.max)
        )
        print_results(stage, finance, {"from": str(first_day), "to": str(stage.runtime.local_day())})
        with ticking(stage.sandbox), scheduling(stage.runtime), appeal.going_on(stage):
            print_access(stage, shop, finance, config, statement)
            yield


def _send_webhooks(stage: Stage, config: Path, url: str) -> None:
    """From now on, so that the history's events are not sent."""
    secret = f"whsec_{secrets.token_hex(24)}"
    lines = f"[merchants.acme]\nwebhook_url = {_toml(url)}\nwebhook_secret = {_toml(secret)}"
    config.write_text(config.read_text("utf-8").replace("[merchants.acme]", lines), "utf-8")
    stage.runtime.settings = load_settings({"BILLING_CONFIG": str(config)})
    click.echo(f"Webhook secret {secret}")


def _default_port() -> int:
    try:
        socket.create_server(("127.0.0.1", _DEFAULT_PORT)).close()
    except OSError:
        return 0
    return _DEFAULT_PORT


def _configure(path: Path, url: str, sandbox_url: str) -> Settings:
    lines = [
        f'public_url = "{url}"',
        "",
        "[merchants.acme]",
        'default_gateway = "strex"',
        "notices.reminder = true",
    ]
    lines += ['vat = { default = "standard", categories = { 17 = "gift" } }', *_VAT]
    for name, account in sandbox_accounts(sandbox_url).items():
        keys = account | {"merchant": "acme", "callback_token": secrets.token_hex(16)}
        keys |= STEAM_OPTIONS if name == "steam" else {}
        lines += ["", f"[gateways.{name}]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
        if "short_number" in account:
            lines.append(f"fees = [{{ percent = {FEE_PERCENT}, vat_percent = 25 }}]  # no vendor's real rate")
            lines.append(f"payout_payers = {_toml([PAYERS[account['kind']]])}")
    path.write_text("\n".join(lines) + "\n", "utf-8")
    # Only this file counts, so no variable in the shell can point the demo at a real vendor.
    return load_settings({"BILLING_CONFIG": str(path)})


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)
