import click

from billing.inputs import Note
from billing.ledger.days import Month
from reconciler.periods.closing import close_period, list_periods, require_finished
from reports.checklist import checklist_text, month_checklist
from reports.text_table import open_items_text, text_table
from service.cli.options import actor, checked, current_runtime, is_terminal


@click.group()
def periods() -> None:
    """List and close months."""


@periods.command("list")
def show() -> None:
    """List the months, newest first."""
    runtime = current_runtime()
    rows = [
        [row.month, row.status, row.closed_at and runtime.local_day(row.closed_at), row.closed_by, row.note]
        for row in list_periods(runtime)
    ]
    click.echo(text_table(["month", "status", "closed on", "by", "note"], rows), nl=False)


@periods.command()
@click.argument("name", metavar="MONTH")
def check(name: str) -> None:
    """Show a month's checklist, and what is unexplained."""
    click.echo(checklist_text(month_checklist(current_runtime(), Month.parse(name))), nl=False)


@periods.command()
@click.argument("name", metavar="MONTH")
@click.option("--note", help="Kept with who closed it, and when.")
@click.option("--yes", is_flag=True, help="Do not ask. Without a terminal, nothing is asked anyway.")
def close(name: str, note: str | None, yes: bool) -> None:
    """Close a finished month, such as 2026-11, and all before it, for good."""
    month, note = Month.parse(name), checked(Note | None, note, "note")
    runtime = current_runtime()
    require_finished(runtime, month)
    review = month_checklist(runtime, month)
    if review.closed_at:
        click.echo(
            f"{month} was already closed on {runtime.local_day(review.closed_at)} by {review.closed_by}."
        )
        return
    click.echo(open_items_text(review))
    click.echo(checklist_text(review))
    if review.also_closes:
        click.echo(f"This also closes {', '.join(review.also_closes)}.")
    if not yes and is_terminal("stdin"):
        click.confirm(f"Close {month}? This cannot be undone.", abort=True, err=True)
    close_period(runtime, month, actor(), note)
    click.echo(f"{month} is closed. What arrives for it from now on is booked as late.")
