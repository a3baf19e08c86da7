"""Sets the demo up, runs its history, prints the results, and keeps it serving."""

import json
import secrets
import socket
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from billing.clock import Clock, ManualClock
from billing.config_file import load_settings
from billing.errors import InvalidInput
from billing.keys.tables import Role
from billing.money import format_amount
from billing.settings import Settings
from reports.settlement import Settlement
from reports.text_table import text_table, totals_table
from sandbox.server import ticking
from service.demo import traffic
from service.demo.stage import Client, Stage, staged
from service.demo.wiring import sandbox_accounts
from service.scheduler import scheduling

_DEFAULT_PORT = 8000


class _HistoryClock(ManualClock):
    """Moved by hand through the demo's history, and then left to follow the system's clock."""

    is_live = False

    def now(self) -> datetime:
        return datetime.now(UTC) if self.is_live else super().now()

    def wait_until(self, moment: datetime) -> None:
        (Clock if self.is_live else ManualClock).wait_until(self, moment)


@contextmanager
def demonstration(port: int | None, folder: Path | None) -> Iterator[None]:
    folder = folder or Path(tempfile.mkdtemp(prefix="strex-billing-demo-"))
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise InvalidInput("--folder", f"{folder} is not empty")
    config = folder.resolve() / "billing.toml"
    clock = _HistoryClock(datetime.now(UTC) - timedelta(days=traffic.DAYS))
    first_day = clock.now().date() - timedelta(days=1)
    port = _default_port() if port is None else port
    with staged(lambda url, sandbox_url: _configure(config, url, sandbox_url), clock, port=port) as stage:
        shop, finance = (
            stage.client(Role.MERCHANT, "acme", "Demo shop"),
            stage.client(Role.FINANCE, name="Demo finance"),
        )
        click.echo("Sending sample traffic through the API, with faults on the wire...", err=True)
        traffic.send_payments(stage, shop, finance)
        clock.is_live = True
        _print_results(stage, finance, {"from": str(first_day), "to": str(stage.runtime.local_day())})
        with ticking(stage.sandbox), scheduling(stage.runtime):
            _print_access(stage, shop, finance, config)
            yield


def _default_port() -> int:
    try:
        socket.create_server(("127.0.0.1", _DEFAULT_PORT)).close()
    except OSError:
        return 0
    return _DEFAULT_PORT


def _configure(path: Path, url: str, sandbox_url: str) -> Settings:
    lines = [f'public_url = "{url}"', "", "[merchants.acme]", 'default_gateway = "strex"']
    for name, account in sandbox_accounts(sandbox_url).items():
        keys = account | {"merchant": "acme", "callback_token": secrets.token_hex(16)}
        lines += ["", f"[gateways.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
        lines.append("fees = [{ percent = 5, fixed = 25 }]  # made up for the demo; no vendor's real rate")
    path.write_text("\n".join(lines) + "\n", "utf-8")
    # Only this file counts, so no variable in the shell can point the demo at a real vendor.
    return load_settings({"BILLING_CONFIG": str(path)})


def _print_results(stage: Stage, finance: Client, days: dict[str, str]) -> None:
    statuses = Counter(payment["status"] for payment in finance.all("/v1/payments"))
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    click.echo(f"\n{statuses.total()} payments: {counts}")
    faults = stage.sandbox.world.faults.injected
    click.echo(
        f"Faults on the wire: {', '.join(f'{count} {fault}' for fault, count in faults.most_common())}"
    )

    queue = [
        [
            row["payment_id"],
            row["gateway"],
            row["status"],
            row["reason"],
            format_amount(row["amount"], row["currency"]),
        ]
        for row in finance.all("/v1/reversals")
        if row["status"] not in ("completed", "dismissed")
    ]
    click.echo(
        "\nReversal queue\n" + text_table(["payment", "gateway", "status", "reason", "amount"], queue, 1)
    )
    cases = [
        [row["payment_id"], row["gateway"], row["kind"]] for row in finance.all("/v1/cases", status="open")
    ]
    click.echo("Open cases\n" + text_table(["payment", "gateway", "kind"], cases))
    settlement = Settlement.model_validate(finance.get("/v1/reports/settlement", **days))
    click.echo(
        f"Settlement {days['from']} to {days['to']} (the fee rate is made up)\n{totals_table(settlement)}"
    )


def _print_access(stage: Stage, shop: Client, finance: Client, config: Path) -> None:
    body = {
        "method": "direct",
        "amount": 4900,
        "msisdn": "980 79 008",
        "description": "Test",
        "product_category": 17,
    }
    click.echo(
        f"Service        {stage.url}  (API page: {stage.url}/docs)\n"
        f"Sandbox        {stage.sandbox_url}\n"
        f"Merchant key   {shop.key}\n"
        f"Finance key    {finance.key}\n"
        f"Commands       export BILLING_CONFIG={config}\n\n"
        f"curl {stage.url}/v1/payments -H 'Authorization: Bearer {shop.key}' -H 'Idempotency-Key: first' "
        f"-H 'Content-Type: application/json' -d '{json.dumps(body)}'\n"
    )
