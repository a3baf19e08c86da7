from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial

import click

from billing.clock_check import require_right_clock
from billing.gateways.protocol import AnyGateway
from billing.holds.holding import active_holds
from billing.money import format_amount
from billing.runtime import Runtime
from billing.subscriptions import renewals
from billing.subscriptions.holds import waiting_under
from billing.subscriptions.mass_declines import judge_declines
from billing.subscriptions.renewals import BUSY_WAIT
from billing.subscriptions.rules.consent import EXPLANATIONS
from billing.subscriptions.tables import BillingRun
from reconciler.inbox.processing import process_inbox
from reconciler.polling import check_due_payments
from reports.text_table import text_table
from service.alerts.watches import watch_clock
from service.cli.options import current_runtime, tell
from service.operations.damage import past_damage
from service.operations.recovery import recover

_PATIENCE = timedelta(minutes=1)


@click.command()
@click.option("--dry-run", is_flag=True, help="Show what is due and who would be refused, and charge nobody.")
@click.option(
    "--assume-sent", is_flag=True, help="After a restore: record all that is due or queued as possibly sent."
)
def bill(dry_run: bool, assume_sent: bool) -> None:
    """Charge the subscriptions that are due now."""
    runtime = current_runtime()
    planned = renewals.plan_runs(runtime)
    refused = []
    if dry_run:
        refused = [one for gateway, run in planned for one in renewals.preview(runtime, gateway, run)]
    elif assume_sent:
        require_right_clock(runtime, [])
        sentences, planned = recover(runtime, lambda _merchant: runtime.clock.now())
        for sentence in sentences:
            tell(sentence)
    else:
        try:
            require_right_clock(
                runtime, [gateway for gateway, _ in planned if renewals.count_due(runtime, gateway)]
            )
        finally:
            watch_clock(runtime)  # under cron, nobody reads the refusal
        process_inbox(runtime)  # a stop or a report that is stored must count
        _bill_side_by_side(runtime, planned)
    click.echo(_summary(runtime, planned), nl=False)
    for one in refused:
        row = one.subscription
        click.echo(
            f"refused: {row.msisdn}, {row.description} ({row.id}): {one.reason}. {EXPLANATIONS[one.reason]}"
        )
    if dry_run:
        click.echo("This was a dry run: nothing was charged or stored.")
    elif assume_sent:
        click.echo("Nobody was called. Polls, reports and statements will settle these payments.")
    for gateway, _ in planned:
        if (waiting := renewals.count_due(runtime, gateway)) and (
            reason := _why_waiting(runtime, gateway, dry_run)
        ):
            tell(f"{gateway.name}: {waiting} still due: {reason}.")
    with runtime.db.read() as tx:
        for hold in active_holds(tx):
            count = waiting_under(runtime, tx, hold).count
            tell(f"{count} charge(s) are held by hold {hold.id} ({hold.reason}): {hold.note}")


def _bill_side_by_side(runtime: Runtime, planned: renewals.Planned) -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with (
        Progress(*columns, console=console, disable=not console.is_terminal) as bars,
        ThreadPoolExecutor() as pool,
    ):
        running = []
        for gateway, run in planned:
            if due := renewals.count_due(runtime, gateway):
                progress = partial(bars.advance, bars.add_task(gateway.name, total=due))
                running.append(pool.submit(_bill_patiently, runtime, gateway, run, progress))
        try:
            for future in running:
                future.result()
        except KeyboardInterrupt:
            runtime.stopping.set()  # calls under way are finished and recorded
            raise


def _bill_patiently(
    runtime: Runtime, gateway: AnyGateway, run: BillingRun, progress: Callable[[int], None]
) -> None:
    """A command has no next tick, so it waits a little for busy numbers and a full queue."""
    give_up_at = runtime.clock.now() + _PATIENCE
    while True:
        if past_damage(runtime, partial(renewals.bill, runtime, gateway, run, progress)):
            give_up_at = runtime.clock.now() + _PATIENCE
        is_over = runtime.stopping.is_set() or runtime.clock.now() >= give_up_at
        past_damage(runtime, partial(judge_declines, runtime, gateway))
        if is_over or not renewals.send_by(runtime, gateway) or not renewals.count_due(runtime, gateway):
            return
        runtime.clock.wait_until(runtime.clock.now() + BUSY_WAIT)
        process_inbox(runtime)
        past_damage(runtime, partial(check_due_payments, runtime, gateway))


def _why_waiting(runtime: Runtime, gateway: AnyGateway, dry_run: bool) -> str | None:
    if gateway.http.is_unreached:
        return "the gateway cannot be reached"
    if renewals.send_by(runtime, gateway) is None:
        hours = runtime.merchant(gateway.account.merchant).renewals
        return f"renewals go out from {hours.send_from:%H:%M} to {hours.send_until:%H:%M}"
    return None if dry_run else "the gateway or their numbers are busy, and the next run takes them"


def _summary(runtime: Runtime, planned: renewals.Planned) -> str:
    with runtime.db.read() as tx:
        views = [renewals.view_run(tx, run) for _, run in planned]
    rows = [
        [
            view.gateway,
            ", ".join(f"{count} {status}" for status, count in view.statuses.items()) or None,
            view.renewals,
            ", ".join(format_amount(amount, currency) for currency, amount in view.amounts.items()) or None,
            view.skipped_periods,
            view.ended,
        ]
        for view in views
    ]
    return text_table(
        ["gateway", "so far", "renewals", "amount", "skipped periods", "ended"], rows, figures=4
    )
