from functools import partial
from typing import Any

import click

from billing.errors import ConfigurationError, NotFound
from billing.holds.holding import view_hold
from billing.holds.tables import Hold, HoldStatus
from billing.inputs import Note
from billing.money import format_amount
from billing.runtime import Runtime
from billing.store.schema import require_current_schema
from billing.subscriptions import holds as desk
from billing.subscriptions.holds import Holder, HoldRequest, Waiting
from reports.text_table import text_table
from service.cli.options import actor, checked, current_runtime, tell
from service.operations.damage import past_damage
from service.startup import unchecked_runtime


@click.group()
def holds() -> None:
    """Stop charging, and go on. These work while the service is down."""


def _whatever_is_configured() -> Runtime:
    """Nodes go on with their old settings when the file contradicts the rows, and must still be stoppable."""
    try:
        return current_runtime()
    except ConfigurationError as error:
        runtime = unchecked_runtime()
        click.get_current_context().call_on_close(runtime.close)
        require_current_schema(runtime.db)
        tell(f"The configuration needs mending: {error}")
        return runtime


def _in_words(waiting: Waiting) -> str:
    sums = ", ".join(format_amount(amount, currency) for currency, amount in sorted(waiting.amounts.items()))
    return f"{waiting.count} charge(s)" + (f" of {sums}" if sums else "")


@holds.command()
@click.option("--note", required=True, help="Why.")
@click.option("--merchant")
@click.option("--gateway")
@click.option("--plan")
@click.option("--import-id")
@click.option("--msisdn")
def create(**asked: Any) -> None:
    """Hold one merchant, account, plan, import or number, or else everything. Prints the hold's id."""
    names_nothing = not any(asked[name] for name in ("merchant", "gateway", "plan", "import_id"))
    runtime = _whatever_is_configured() if names_nothing else current_runtime()
    hold = desk.request_hold(runtime, checked(HoldRequest, asked), Holder(actor()))
    click.echo(hold.id)
    with runtime.db.read() as tx:
        tell(f"Held. {_in_words(desk.waiting_under(runtime, tx, hold))} wait.")


@holds.command("list")
@click.option("--all", "with_released", is_flag=True, help="Also those that have been released.")
@click.option("--format", "chosen", type=click.Choice(["table", "json"]), default="table")
def list_holds(with_released: bool, chosen: str) -> None:
    """List the active holds, oldest first, with what waits under each."""
    runtime, is_active = _whatever_is_configured(), Hold.c.status == HoldStatus.ACTIVE
    with runtime.db.read() as tx:
        found = tx.all(Hold, *([] if with_released else [is_active]), order_by=[Hold.c.created_at, Hold.c.id])
        if chosen == "json":
            click.echo("[" + ",".join(view_hold(hold).model_dump_json() for hold in found) + "]")
            return
        rows = [
            [
                *(hold.id, hold.status, hold.reason),
                ", ".join(f"{name} {value}" for name, value in hold.scope.items()) or "everything",
                None if hold.released_at else _in_words(desk.waiting_under(runtime, tx, hold)),
                " ".join(hold.note.split()),
            ]
            for hold in found
        ]
    click.echo(text_table(["id", "status", "reason", "covers", "waiting", "note"], rows, figures=0), nl=False)


@holds.command()
@click.argument("hold_id", metavar="ID")
@click.option("--note", required=True, help="Why it is safe to go on.")
@click.option("--dry-run", is_flag=True, help="Show what would then be charged, and release nothing.")
def release(hold_id: str, note: str, dry_run: bool) -> None:
    """Let what has waited be charged."""
    runtime, note = current_runtime(), checked(Note, note, "note")
    with runtime.db.read() as tx:
        hold = tx.get(Hold, hold_id)
        if hold is None:
            raise NotFound("there is no such hold; `strex-billing holds list` shows them")
        if hold.released_at:
            tell(f"It was released already, by {hold.released_by}.")
            return
        freed = past_damage(runtime, partial(desk.freed_by_release, runtime, tx, hold))
    click.echo(f"to be charged: {_in_words(freed)}")
    if dry_run:
        click.echo("This was a dry run: it is still held.")
    else:
        desk.release_hold(runtime, hold, note, Holder(actor()))
        tell("Released.")
