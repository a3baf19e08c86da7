from pathlib import Path
from typing import Any, BinaryIO

import click

from billing.errors import Conflict, NotFound
from billing.inputs import Note
from billing.money import format_amount
from billing.subscriptions.importing import Importer, ImportOptions
from billing.subscriptions.tables import MemberImport
from billing.subscriptions.undoing import undo_import, view_import
from billing.tabular.columns import Hints
from service.cli.options import actor, checked, current_runtime, tell
from service.cli.statements import hint_options, seekable


@click.group()
def subscriptions() -> None:
    """Recurring charges."""


@subscriptions.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--merchant", required=True)
@click.option("--gateway", help="For rows that name none. By default the merchant's default gateway.")
@click.option("--plan", help="For rows that name none. It gives the price, the interval and the product.")
@click.option("--add-similar", is_flag=True, help="Also add rows that only resemble a stored subscription.")
@click.option("--check-consents", is_flag=True, help="Ask the gateway about each consent_id: a call a row.")
@click.option("--dry-run", is_flag=True, help="Check the file, and store nothing.")
@hint_options
def take_over(file: BinaryIO, hints: Hints, **chosen: Any) -> None:
    """Take over subscribers who have already consented, from a CSV or XLSX file."""
    options = ImportOptions(filename=Path(str(file.name)).name, actor=actor(), **chosen)
    with seekable(file) as content:
        summary = Importer(current_runtime(), content, hints, options).run()
    click.echo(f"new: {summary.new}\nalready here: {summary.known}\ndue at once: {summary.due_at_once}")
    for (interval, currency), amount in sorted(summary.amounts.items()):
        click.echo(f"{interval}: {format_amount(amount, currency)}")
    lists = {
        "left out": summary.left_out,
        "on other terms": summary.differences,
        "passed over": summary.passed_over,
    }
    for heading, lines in lists.items():
        if lines:
            click.echo("\n  ".join([f"{heading}: {len(lines)}", *lines]))
    if options.dry_run:
        click.echo("This was a dry run: nothing was stored.")
    elif summary.new:
        click.echo(f"import: {summary.id}")


@subscriptions.command("undo-import")
@click.argument("import_id", metavar="ID")
@click.option("--note", required=True, help="Why it is undone.")
@click.option("--dry-run", is_flag=True, help="Show what it would change, and change nothing.")
def undo(import_id: str, note: str, dry_run: bool) -> None:
    """Cancel what an import created, and propose its charges for reversal."""
    runtime, note = current_runtime(), checked(Note, note, "note")
    with runtime.db.read() as tx:
        made = tx.get(MemberImport, import_id)
        if made is None:
            raise NotFound("there is no such import; GET /v1/subscription-imports lists them")
        view = view_import(tx, made)
    if view.undone_at:
        raise Conflict("import_undone", f"this import was undone by {view.undone_by}")
    amounts = ", ".join(format_amount(amount, currency) for currency, amount in view.billed_amounts.items())
    click.echo(f"file: {view.filename}\nsubscriptions to cancel: {view.live}")
    click.echo(f"charges to propose for reversal: {view.billed} {amounts}".rstrip())
    if view.unsettled:
        click.echo(f"charges that will be proposed if they turn out billed: {view.unsettled}")
    if dry_run:
        click.echo("This was a dry run: nothing was changed.")
        return
    undo_import(runtime, made, actor(), note)
    tell(
        "Undone. Decide the reversals before you import the right file: until then, those days count as paid."
    )
