import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import PurePath
from typing import IO, Any

import click

from billing.errors import InvalidInput
from billing.inputs import Note
from billing.money import format_amount
from billing.tabular.columns import DateOrder, Hints
from billing.tabular.hints import parse_hints
from reconciler.statements.importing import SHOWN_DIFFERENCES, import_statement
from reconciler.statements.match.complete_month import LEFT_UNKNOWN
from reconciler.statements.read.headings import LAYOUT
from reconciler.statements.undo import UndoResult, undo_statement
from reconciler.statements.view import ImportResult
from reports.text_table import text_table
from service.cli.options import actor, checked, current_runtime, is_terminal, tell


def hint_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that say how a file is read, and passes them as `hints`."""

    @click.option(
        "--column",
        multiple=True,
        metavar="NAME=HEADING",
        help="Read a column from this heading. NAME= leaves it out. May be repeated.",
    )
    @click.option(
        "--date-order",
        type=click.Choice([order.value for order in DateOrder]),
        help="For dates like 01/02/2027, where the file does not show it.",
    )
    @click.option("--encoding", help="Of a text file that is not Unicode, such as mac_roman or cp865.")
    @click.option(
        "--ignore",
        multiple=True,
        metavar="NAME",
        help="Pass over this column, sheet or section, or 'hidden rows'. May be repeated.",
    )
    @click.option(
        "--meaning",
        multiple=True,
        metavar="WORD=MEANING",
        help="What a value, a sheet's name or a section's title says of its rows. May be repeated.",
    )
    @wraps(command)
    def with_hints(**options: Any) -> None:
        given = {
            name: options.pop(name) for name in ("column", "date_order", "encoding", "ignore", "meaning")
        }
        command(hints=parse_hints(**given), **options)

    return with_hints


@contextmanager
def seekable(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """A pipe is copied to a temporary file."""
    if file.seekable():
        yield file
    else:
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield copy


@click.group()
def statements() -> None:
    """The gateways' statements."""


@statements.command("import", epilog=f"Columns: {', '.join(column.name for column in LAYOUT.columns)}.")
@click.argument("file", type=click.File("rb"))
@click.option("--gateway", required=True, help="The account that the statement is for.")
@click.option("--dry-run", is_flag=True, help="Show the result, and store nothing.")
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table")
@click.option("--save-mapping", is_flag=True, help="Keep the options on how to read it for this account.")
@click.option(
    "--complete",
    metavar="MONTH",
    help="The file has all of this month, so an unknown payment that is not on it was not billed.",
)
@click.option(
    "--adopt", is_flag=True, help="Make payments of the charges that another system made, or a restore lost."
)
@hint_options
def import_file(
    file: IO[bytes],
    gateway: str,
    dry_run: bool,
    output_format: str,
    save_mapping: bool,
    hints: Hints,
    complete: str | None,
    adopt: bool,
) -> None:
    """Match a statement, in CSV or XLSX, against our payments. Safe to repeat."""
    name = PurePath(str(getattr(file, "name", ""))).name
    with seekable(file) as content, _progress_bar(name) as progress:
        result = import_statement(
            current_runtime(),
            gateway,
            content,
            name,
            actor(),
            hints=hints,
            save_mapping=save_mapping,
            dry_run=dry_run,
            complete=complete,
            adopt=adopt,
            progress=progress,
        )
    click.echo(result.model_dump_json(indent=2) if output_format == "json" else _as_text(result, adopt))


@contextmanager
def _progress_bar(name: str) -> Iterator[Callable[[int, int], None] | None]:
    if not is_terminal("stderr"):
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task(escape(name), total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)


def _as_text(result: ImportResult, adopt: bool) -> str:
    days = f", {result.first_day} to {result.last_day}" if result.lines else ""
    columns = ", ".join(f"{name} from {heading!r}" for name, heading in result.columns.items())
    parts = [
        f"Statement for {result.gateway}{days}: {result.lines:,} line(s)\nRead {columns}\n",
        text_table(["outcome", "count"], result.summary, figures=1),
    ]
    if result.passed_over:
        parts.insert(1, "Passed over:\n" + "".join(f"  {sentence}\n" for sentence in result.passed_over))
    if result.totals:
        totals = [[t.currency, *map(format_amount, (t.gross, t.reversed, t.fees))] for t in result.totals]
        parts.append(text_table(["currency", "gross", "reversed", "fees"], totals, figures=3))
    if result.differences:
        rows = [
            [line.row, line.outcome, line.payment_id or line.reference or line.msisdn, line.detail]
            for line in result.differences
        ]
        parts.append(text_table(["row", "outcome", "id", "difference"], rows))
    adopted = ", ".join(
        format_amount(amount, currency) for currency, amount in result.adopted_amounts.items()
    )
    notes = {
        f"Adopted {result.adopted:,} charge(s): {adopted}.": result.adopted,
        "Nothing was adopted.": adopt and not result.adopted and not result.already_imported,
        f"The lines fit the account {result.fits_gateway}, not {result.gateway}.": result.fits_gateway,
        f"The first {SHOWN_DIFFERENCES} differences are shown.": len(result.differences) == SHOWN_DIFFERENCES,
        f"{result.already_counted:,} duplicate(s) only repeat an earlier statement.": result.already_counted,
        f"{result.fee_differences:,} line(s) have another fee than ours.": result.fee_differences,
        f"Unknown payments that it shows were not billed: {len(result.not_billed):,}.": result.complete,
        **{
            f"{count:,} stay(s) unknown. {LEFT_UNKNOWN[why]}": True
            for why, count in result.left_unknown.items()
        },
        f"This file was imported before, as {result.id}. Nothing has changed.": result.already_imported,
        "Dry run: nothing was stored.": result.dry_run,
        f"Imported as {result.id}.": not result.dry_run and not result.already_imported,
    }
    return "\n".join([*parts, *(note for note, applies in notes.items() if applies)])


@statements.command()
@click.argument("statement_id")
@click.option("--note", help="Why it was wrong. Required, but for a dry run.")
@click.option("--dry-run", is_flag=True, help="Show what would change, and change nothing.")
@click.option("--yes", is_flag=True, help="Do not ask first. Without a terminal it never asks.")
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table")
def undo(statement_id: str, note: str | None, dry_run: bool, yes: bool, output_format: str) -> None:
    """Withdraw a statement, and take back all that followed from it. Safe to repeat."""
    if note is None and not dry_run:
        raise InvalidInput("note", "say with --note why the statement is undone")
    runtime, why = current_runtime(), "" if note is None else checked(Note, note, "note")
    if not dry_run and not yes and is_terminal("stdin"):
        preview = undo_statement(runtime, statement_id, actor(), why, dry_run=True)
        if not preview.already_undone:
            tell(_changes_as_text(preview))
            click.confirm("Undo it?", abort=True, err=True)
    result = undo_statement(runtime, statement_id, actor(), why, dry_run)
    if output_format == "json":
        click.echo(result.model_dump_json(indent=2))
    elif result.already_undone:
        click.echo(f"It was undone before, by {result.undone_by}. Nothing has changed.")
    else:
        click.echo(_changes_as_text(result))
        click.echo("Dry run: nothing was changed." if dry_run else "The statement is undone.")


def _changes_as_text(result: UndoResult) -> str:
    changes = result.changes
    parts = [
        f"Undoing {result.filename} for {result.gateway} changes {changes.payments_changed:,} payment(s) and "
        f"{changes.lines_changed:,} line(s) of other statements.\n"
        f"It closes {changes.cases_closed:,} case(s) and opens {changes.cases_opened:,}.\n"
    ]
    if payments := [
        [p.id, p.status_before, p.status, p.reversal, format_amount(p.amount, p.currency)]
        for p in changes.payments
    ]:
        parts.append(text_table(["payment", "from", "to", "reversal", "amount"], payments, figures=1))
    if entries := [[e.kind, e.day, e.late_for, format_amount(e.amount, e.currency)] for e in changes.entries]:
        parts.append(text_table(["entry", "day", "late for", "amount"], entries, figures=1))
    if changes.closed_months:
        closed = ", ".join(changes.closed_months)
        parts.append(f"Closed, and keeping its figures: {closed}. Corrections go to the first open day.")
    return "\n".join(parts)
