from collections.abc import Sequence
from datetime import datetime

import click

from billing.inputs import Note
from billing.money import format_amount
from reconciler.adjustments import recording
from reconciler.adjustments.recording import AdjustmentRequest, AdjustmentView
from reconciler.adjustments.tables import Adjustment, AdjustmentKind, AdjustmentStatus
from reports.text_table import text_table
from service.cli.options import DAY, actor, checked, current_runtime, minor_units


@click.group()
def adjustments() -> None:
    """Opening balances, fee differences, write-offs and goodwill refunds."""


@adjustments.command()
@click.option("--kind", type=click.Choice([kind.value for kind in AdjustmentKind]), required=True)
@click.option("--amount", required=True, help="With two decimals: 125.00. Negative for the other way.")
@click.option("--gateway", help="The account. Not needed for goodwill.")
@click.option("--payment", "payment_id", help="The payment that a goodwill refund is part of.")
@click.option("--currency", help="By default the account's usual one.")
@click.option("--day", type=DAY, help="By default today.")
@click.option("--reference", help="The same reference is recorded only once.")
@click.option("--note", required=True, help="Why it is made.")
@click.option("--dry-run", is_flag=True, help="Show the result, and store nothing.")
def record(day: datetime | None, amount: str, **fields: object) -> None:
    """Book an adjustment. Safe to repeat."""
    given = fields | {"day": day and day.date(), "amount": minor_units(amount, signed=True)}
    result = recording.record_adjustment(current_runtime(), checked(AdjustmentRequest, given), actor())
    _print([result])
    notes = {
        f"It includes VAT of {format_amount(result.vat, result.currency)}.": result.vat,
        "It was recorded before. Nothing has changed.": result.already_recorded,
        "It is booked when a second person approves it.": result.status == AdjustmentStatus.PROPOSED,
        "Dry run: nothing was stored.": result.dry_run,
    }
    click.echo("".join(f"{note}\n" for note, applies in notes.items() if applies), nl=False)


@adjustments.command("list")
def show() -> None:
    """List the adjustments by day."""
    _print(recording.list_adjustments(current_runtime()))


@adjustments.command()
@click.argument("adjustment_id")
@click.option("--note")
def approve(adjustment_id: str, note: str | None) -> None:
    """Book an adjustment that waits for a second person."""
    why: str | None = checked(Note | None, note, "note")
    _print([recording.approve_adjustment(current_runtime(), adjustment_id, actor(), why)])


@adjustments.command()
@click.argument("adjustment_id")
@click.option("--note", required=True, help="Why it was wrong.")
def undo(adjustment_id: str, note: str) -> None:
    """Cancel a wrong adjustment with a correcting entry."""
    undone = recording.undo_adjustment(current_runtime(), adjustment_id, actor(), checked(Note, note, "note"))
    _print([undone])
    if undone.status != AdjustmentStatus.UNDONE:
        click.echo("It stays in the books until a second person undoes it too.")


def _print(found: Sequence[Adjustment | AdjustmentView]) -> None:
    rows = [
        [
            row.id,
            row.day,
            row.gateway,
            row.kind,
            row.reference,
            row.status,
            format_amount(row.amount, row.currency),
        ]
        for row in found
    ]
    click.echo(
        text_table(["id", "day", "gateway", "kind", "reference", "status", "amount"], rows, figures=1),
        nl=False,
    )
