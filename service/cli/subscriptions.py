from pathlib import Path
from typing import Any, BinaryIO, get_args

import click

from billing.errors import Conflict, InvalidInput, NotFound
from billing.inputs import Note
from billing.money import format_amount
from billing.runtime import Runtime
from billing.settings.file import load_settings
from billing.spelling import one_of
from billing.subscriptions.imports.batches import ImportOptions, undo_import, view_import
from billing.subscriptions.imports.members import Importer
from billing.subscriptions.imports.transfer import TransferImporter, read_transfer
from billing.subscriptions.tables import MemberImport
from billing.tabular.columns import Hints
from reports.subscriber_export import ExportFormat, SubscriberExport
from reports.text_table import printable
from service.cli.options import actor, checked, current_runtime, is_terminal, tell
from service.cli.reports import write_out
from service.cli.statements import hint_options, seekable


@click.group()
def subscriptions() -> None:
    """Recurring charges."""


def _runtime_of(merchant: str) -> Runtime:
    runtime = current_runtime()
    if merchant not in runtime.settings.merchants:
        raise InvalidInput("merchant", one_of(merchant, runtime.settings.merchants))
    return runtime


@subscriptions.command("export")
@click.option("--merchant", help="May be left out where there is only one.")
@click.option(
    "--format",
    "chosen",
    type=click.Choice(get_args(ExportFormat)),
    help="By default as --output ends, or else csv.",
)
@click.option("--output", type=click.Path(dir_okay=False, readable=False, allow_dash=True), default="-")
def export(merchant: str | None, chosen: ExportFormat | None, output: str) -> None:
    """Write a merchant's subscriptions and stops, in a file that `import` reads back."""
    merchants = list(load_settings().merchants)
    merchant = merchant or (merchants[0] if len(merchants) == 1 else "")
    chosen = chosen or ("xlsx" if output.lower().endswith(".xlsx") else "csv")
    if chosen == "xlsx" and output == "-" and is_terminal("stdout"):
        raise click.ClickException("a terminal cannot show a workbook; add --output subscribers.xlsx")
    made = SubscriberExport(_runtime_of(merchant), merchant)
    write_out(made.content(chosen), output)
    tell(f"Exported {made.subscriptions} subscription(s) and {made.stops} stop(s).")
    if made.stops_left_behind:
        tell(f"{made.stops_left_behind} stop(s) were left behind: their numbers are known only by a hash.")


@subscriptions.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--merchant", required=True)
@click.option("--gateway", help="For rows that name none. By default the merchant's default gateway.")
@click.option("--plan", help="For rows that name none. It gives the price, the interval and the product.")
@click.option("--add-similar", is_flag=True, help="Also add rows that only resemble a stored subscription.")
@click.option("--check-consents", is_flag=True, help="Ask the gateway about each consent_id: a call a row.")
@click.option(
    "--update", is_flag=True, help="Also cancel those who have left, pause the paused, and change prices."
)
@click.option("--dry-run", is_flag=True, help="Check the file, and store nothing.")
@hint_options
def take_over(file: BinaryIO, hints: Hints, **chosen: Any) -> None:
    """Take over subscribers who have already consented, from a CSV or XLSX file."""
    options = ImportOptions(filename=Path(str(file.name)).name, actor=actor(), **chosen)
    runtime = _runtime_of(options.merchant)
    with seekable(file) as content:
        exported = read_transfer(content, runtime.settings.timezone, hints)
        summary = (
            Importer(runtime, content, hints, options)
            if exported is None
            else TransferImporter(runtime, exported, options)
        ).run()
    click.echo(f"new: {summary.new}\nalready here: {summary.known}\ndue at once: {summary.due_at_once}")
    for (interval, currency), amount in sorted(summary.amounts.items()):
        click.echo(f"{interval}: {format_amount(amount, currency)}")
    if summary.ended or summary.stops:
        click.echo(f"ended earlier: {summary.ended}\nstops: {summary.stops}")
    lists = {
        "left out": summary.left_out,
        "changed": summary.changed,
        "no longer in the file": summary.missing,
        "not as in the file": summary.differences,
        "passed over": summary.passed_over,
    }
    for heading, lines in lists.items():
        if lines:
            click.echo("\n  ".join([f"{heading}: {len(lines)}", *map(printable, lines)]))
    if options.dry_run:
        if summary.unusual:
            click.echo(f"It would be held. {summary.unusual}")
        click.echo("This was a dry run: nothing was stored.")
    elif summary.is_stored:
        if summary.hold_id:
            click.echo(f"It is held, and nobody in it is charged. {summary.unusual}")
            click.echo(f"Undo the import, or have finance release hold {summary.hold_id}.")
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
    click.echo(f"file: {printable(view.filename)}\nsubscriptions to cancel: {view.live}")
    click.echo(f"charges to propose for reversal: {view.billed}" + (f", for {amounts}" if amounts else ""))
    if view.changed:
        click.echo(f"subscriptions whose changes are taken back: {view.changed}")
    if view.unsettled:
        click.echo(f"charges that will be proposed if they turn out billed: {view.unsettled}")
    if dry_run:
        click.echo("This was a dry run: nothing was changed.")
        return
    undo_import(runtime, made, actor(), note)
    advice = " Decide the reversals before you import the right file: until then, those days count as paid."
    tell("Undone." + (advice if view.billed or view.unsettled else ""))
