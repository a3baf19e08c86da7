import re
from datetime import datetime

import click

from billing.errors import InvalidInput
from billing.inputs import Note
from billing.money import format_amount
from reconciler.payouts.recording import PayoutRequest, list_payouts, record_payout, undo_payout
from reconciler.payouts.tables import Payout
from reports.text_table import text_table
from service.cli.options import DAY, actor, checked, current_runtime


@click.group()
def payouts() -> None:
    """Money received from the gateways."""


@payouts.command()
@click.option("--gateway", required=True, help="The account that paid.")
@click.option("--day", type=DAY, required=True, help="When it reached the bank.")
@click.option("--amount", required=True, help="As on the bank statement, with two decimals: 12500.00")
@click.option("--currency", help="By default the account's usual one.")
@click.option("--reference", required=True, help="The same reference is recorded only once.")
@click.option("--note")
def record(day: datetime, amount: str, **fields: str | None) -> None:
    """Record a payout. Safe to repeat."""
    request: PayoutRequest = checked(
        PayoutRequest, fields | {"day": day.date(), "amount": _minor_units(amount)}
    )
    _print([record_payout(current_runtime(), request, actor())])


@payouts.command("list")
def show() -> None:
    """List the payouts by day."""
    _print(list_payouts(current_runtime()))


@payouts.command()
@click.argument("payout_id")
@click.option("--note", required=True, help="Why it was wrong.")
def undo(payout_id: str, note: str) -> None:
    """Cancel a wrong payout with a correcting entry."""
    _print([undo_payout(current_runtime(), payout_id, actor(), checked(Note, note, "note"))])


def _minor_units(typed: str) -> int:
    # The API counts in øre, so a bare 12500 could be meant either way.
    match = re.fullmatch(r"([0-9]{1,15})[.,]([0-9]{2})", "".join(typed.split()))
    if match is None:
        raise InvalidInput("amount", "must be positive, with two decimals: 12500.00 or 12500,00")
    return int(match[1] + match[2])


def _print(found: list[Payout]) -> None:
    rows = [
        [
            *(payout.id, payout.day, payout.gateway, payout.reference),
            "undone" if payout.undone_at else "recorded",
            format_amount(payout.amount, payout.currency),
        ]
        for payout in found
    ]
    click.echo(
        text_table(["id", "day", "gateway", "reference", "status", "amount"], rows, figures=1), nl=False
    )
