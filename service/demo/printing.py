"""What the demo shows on screen. Every figure is read through the public API, but for the faults."""

import json
import textwrap
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import click

from billing.keys.tables import Role
from billing.money import format_amount
from reports.settlement import Settlement
from reports.text_table import text_table, totals_table
from service.demo import appeal
from service.demo.stage import Client, Stage
from service.demo.subscribers import GIFT_WORD, READER, TRIER


def _print_counts(name: str, kinds: Iterable[str]) -> None:
    counts = Counter(kinds)
    line = f"{counts.total()} {name}: " + ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
    click.echo(textwrap.fill(line, 110, subsequent_indent="    "))


def _print_story(finance: Client, msisdn: str, title: str) -> None:
    path = f"/v1/subscribers/{msisdn}/history"
    story = [
        [
            entry["at"][:10],
            entry["kind"],
            entry["text"],
            entry["reason"],
            entry["amount"] and format_amount(entry["amount"]),
        ]
        for entry in finance.get(path)["data"]
    ]
    click.echo(
        f"\n{title} ({path})\n" + text_table(["day", "entry", "wrote", "reason", "price"], story, 1), nl=False
    )


def print_results(stage: Stage, finance: Client, days: dict[str, str]) -> None:
    _print_counts("payments", (row["status"] for row in finance.all("/v1/payments")))
    _print_counts("subscriptions", (row["status"] for row in finance.all("/v1/subscriptions")))
    _print_counts("free messages", (f"on {row['gateway']}" for row in finance.all("/v1/messages")))
    _print_counts("faults on the wire", stage.sandbox.world.faults.injected.elements())

    _print_story(finance, READER, "One reader signs up twice, stops and comes back")
    _print_story(finance, TRIER, "Another has a trial, and is told of a price rise")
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


def print_access(stage: Stage, shop: Client, finance: Client, config: Path, statement: Path) -> None:
    body = {
        "method": "direct",
        "amount": 4900,
        "msisdn": "980 79 008",
        "description": "Test",
        "product_category": 17,
    }
    click.echo(
        f"Console        {stage.url}  (sign in with the finance key)\n"
        f"Finance key    {finance.key}\n"
        f"Live appeal    {stage.url}/live?campaign={appeal.CAMPAIGN}  (text {appeal.WORD} to 2002)\n"
        f"Totals key     {stage.client(Role.TOTALS, name='Demo screen').key}  (opens that page alone)\n"
        f"Statement      {statement}  (upload it for the account strex)\n"
        f"API            {stage.url}/docs\n"
        f"Merchant key   {shop.key}\n"
        f"Phone          {stage.sandbox_url}/phone  (text {GIFT_WORD} to 2002)\n"
        f'Test clock     POST {stage.url}/demo/clock  (with {{"days": 365}} and either key)\n'
        f"Commands       export BILLING_CONFIG={config}\n\n"
        f"curl {stage.url}/v1/payments -H 'Authorization: Bearer {shop.key}' -H 'Idempotency-Key: first' "
        f"-H 'Content-Type: application/json' -d '{json.dumps(body)}'\n"
    )
