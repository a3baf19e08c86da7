from datetime import datetime
from typing import IO

import click

from billing.errors import NotFound
from billing.inputs import Note
from billing.money import format_amount
from billing.tabular.columns import Hints
from reconciler.payouts.bank.spreadsheet import LAYOUT
from reconciler.payouts.importing import Answer, BankImport, answer_question, import_payouts, open_questions
from reconciler.payouts.recording import (
    PayoutRequest,
    list_payouts,
    record_payout,
    undo_bank_file,
    undo_payout,
)
from reconciler.payouts.tables import Payout
from reconciler.ties.recording import TieRequest, set_tie
from reports.payout_ties import ties_by_payout
from reports.text_table import text_table
from service.cli.options import DAY, actor, checked, current_runtime, minor_units, tell
from service.cli.statements import hint_options, seekable


@click.group()
def payouts() -> None:
    """Money received from the gateways."""


@payouts.command()
@click.option("--gateway", required=True, help="The account that paid.")
@click.option("--day", type=DAY, required=True, help="When it reached the bank.")
@click.option(
    "--amount",
    required=True,
    help="As on the bank statement, with two decimals: 12500.00. Negative if collected.",
)
@click.option("--currency", help="By default the account's usual one.")
@click.option("--reference", required=True, help="The same reference is recorded only once.")
@click.option("--note")
@click.option(
    "--allow-duplicate", is_flag=True, help="It is another than an imported one of the same amount."
)
def record(day: datetime, amount: str, **fields: object) -> None:
    """Record a payout. Safe to repeat."""
    request: PayoutRequest = checked(
        PayoutRequest, fields | {"day": day.date(), "amount": minor_units(amount, signed=True)}
    )
    _print([record_payout(current_runtime(), request, actor())])


@payouts.command("import", epilog=f"Columns: {', '.join(column.name for column in LAYOUT.columns)}.")
@click.argument("file", type=click.File("rb"))
@click.option("--gateway", help="Chooses among accounts that have the same payer.")
@click.option("--dry-run", is_flag=True, help="Show the result, and store nothing.")
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table")
@hint_options
def import_file(
    file: IO[bytes], gateway: str | None, dry_run: bool, output_format: str, hints: Hints
) -> None:
    """Record the payouts in a bank's camt.053, camt.054, CSV or XLSX. Safe to repeat."""
    with seekable(file) as content:
        result = import_payouts(
            current_runtime(), content, actor(), gateway=gateway, hints=hints, dry_run=dry_run
        )
    click.echo(result.model_dump_json(indent=2) if output_format == "json" else _as_text(result))


def _as_text(result: BankImport) -> str:
    rows = [
        [
            row.place,
            row.day,
            row.gateway,
            row.outcome,
            row.detail,
            format_amount(row.amount, row.currency or ""),
        ]
        for row in result.credits
    ]
    return "\n".join(
        [
            f"Entries in the {result.kind}: {result.entries:,}. Passed over: {result.debits:,} debit(s), and "
            f"{result.other_payers:,} credit(s) from others.",
            *(f"Not read: {sentence}" for sentence in result.passed_over),
            *(
                [text_table(["place", "day", "gateway", "outcome", "why", "amount"], rows, figures=1)]
                if rows
                else []
            ),
            f"New: {result.new}. Recorded before: {result.already_recorded}. "
            f"To look at: {result.needs_attention}.",
            *(
                f"For {row.place}: strex-billing payouts answer {row.question_id} --note WHY "
                "--new|--already-recorded"
                for row in result.credits
                if row.question_id
            ),
            f"Imported as {result.id}." if result.id else "Nothing was recorded.",
        ]
    )


@payouts.command()
@click.argument("question_id", metavar="ID")
@click.option("--new/--already-recorded", "is_new", default=None)
@click.option("--note", required=True, help="How you know.")
def answer(question_id: str, **said: object) -> None:
    """Say whether a credit that an import has asked about is a new one."""
    if said["is_new"] is None:
        raise click.UsageError("say --new or --already-recorded")
    payout = answer_question(current_runtime(), question_id, checked(Answer, said), actor())
    _print([payout]) if payout else tell("It is kept as recorded already.")


@payouts.command()
@click.argument("payout_id")
@click.argument("statement_ids", metavar="[STATEMENT_ID]...", nargs=-1)
@click.option("--clear", is_flag=True, help="Let the service work it out again.")
@click.option("--note", required=True, help="How you know.")
def tie(payout_id: str, statement_ids: tuple[str, ...], clear: bool, note: str) -> None:
    """Set which statements a payout pays."""
    if clear == bool(statement_ids):
        raise click.UsageError("name the statements, or say --clear")
    runtime = current_runtime()
    request: TieRequest = checked(TieRequest, {"statement_ids": list(statement_ids), "note": note})
    payout = set_tie(runtime, payout_id, request, actor())
    with runtime.db.snapshot() as tx:
        click.echo(str(ties_by_payout(tx, payout.merchant)[payout.id]))


@payouts.command("list")
def show() -> None:
    """List the payouts by day, and the statements that they pay."""
    runtime = current_runtime()
    found = list_payouts(runtime)
    _print(found)
    with runtime.db.snapshot() as tx:
        ties, asked = ties_by_payout(tx), open_questions(tx)
    for row in asked:
        amount = format_amount(row.amount, row.currency)
        tell(f"{amount} from {row.gateway} on {row.day} waits for `strex-billing payouts answer {row.id}`.")
    tied = [[row.reference, ties[row.id]] for row in found if row.id in ties and ties[row.id].statements]
    if tied:
        click.echo("\n" + text_table(["payout", "statement"], tied), nl=False)


@payouts.command()
@click.argument("payout_id")
@click.option("--note", required=True, help="Why it was wrong.")
def undo(payout_id: str, note: str) -> None:
    """Cancel a wrong payout with a correcting entry. An import's id cancels all that it recorded."""
    why: str = checked(Note, note, "note")
    runtime = current_runtime()
    try:
        _print([undo_payout(runtime, payout_id, actor(), why)])
    except NotFound:
        _print(undo_bank_file(runtime, payout_id, actor(), why))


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
