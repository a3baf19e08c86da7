"""The list of commands, and the entry point."""

from typing import Any

import click

from billing.errors import BillingError
from service.cli.adjustments import adjustments
from service.cli.alerts import alerts
from service.cli.billing_runs import bill
from service.cli.demo import demo, sandbox
from service.cli.gateways import gateways
from service.cli.holds import holds
from service.cli.keys import keys
from service.cli.ledger import ledger
from service.cli.payouts import payouts
from service.cli.periods import periods
from service.cli.reports import report
from service.cli.running import reconcile, serve, worker
from service.cli.setup import init, migrate
from service.cli.statements import statements
from service.cli.subscribers import subscribers
from service.cli.subscriptions import subscriptions
from service.cli.upkeep import backup, doctor, restore
from service.logs import configure_logging, log_crashes
from service.startup import tune_process

_COMMANDS = (
    *(demo, sandbox, init, migrate, doctor, gateways, keys, serve, worker, reconcile, bill, backup, restore),
    *(holds, subscriptions, subscribers, statements, report, payouts, adjustments, periods, ledger, alerts),
)


class _Commands(click.Group):
    """A user's mistake gets one line, not a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BillingError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            subject = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{subject}{error.strerror or error}") from None


def build_cli() -> click.Group:
    about = "Charge mobile subscribers on their phone bill, and prove where the money went."
    cli = _Commands("strex-billing", _COMMANDS, help=about, callback=configure_logging)
    return click.version_option(package_name="strex-billing")(cli)


def main() -> None:
    log_crashes()
    cli = build_cli()
    tune_process()
    cli()
