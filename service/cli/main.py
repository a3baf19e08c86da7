"""The list of commands, and the entry point. Only the command that is asked for is imported."""

import gc
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

# Each command's module, and the first sentence of its help. A test holds that to the command's own.
_COMMANDS = {
    "adjustments": ("adjustments", "Opening balances, fee differences, write-offs and goodwill refunds."),
    "alerts": ("alerts", "Check the addresses that are told when something goes wrong."),
    "backup": ("upkeep", "Copy the SQLite database to a new file, also while it is in use."),
    "bill": ("billing_runs", "Charge the subscriptions that are due now."),
    "demo": ("demo", "Run the sandbox, the service and sample traffic."),
    "doctor": ("upkeep", "Check the configuration, the database and the credentials."),
    "gateways": ("gateways", "The accounts at the vendors."),
    "holds": ("holds", "Stop charging, and go on."),
    "init": ("setup", "Write a commented billing.toml with fresh secrets."),
    "keys": ("keys", "Create, list and revoke API keys."),
    "ledger": ("ledger", "The double-entry ledger."),
    "migrate": ("setup", "Create or upgrade the database schema."),
    "payouts": ("payouts", "Money received from the gateways."),
    "periods": ("periods", "List and close months."),
    "reconcile": ("running", "Match callbacks, poll, and send all that is due now."),
    "report": ("reports", "Reports for finance."),
    "restore": ("upkeep", "Fill a new SQLite or PostgreSQL database from a SQLite file."),
    "sandbox": ("demo", "Simulate the vendors on 127.0.0.1."),
    "serve": ("running", "Run the service."),
    "statements": ("statements", "The gateways' statements."),
    "subscribers": ("subscribers", "A subscriber's personal data."),
    "subscriptions": ("subscriptions", "Recurring charges."),
    "worker": ("running", "Run the scheduler alone."),
}


class _Commands(click.Group):
    """Its `commands` are stand-ins, which are enough to list them and to suggest one for a misspelling."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"service.cli.{_COMMANDS[cmd_name][0]}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        click.Group(commands=self.commands).format_commands(ctx, formatter)

    def invoke(self, ctx: click.Context) -> Any:
        """A user's mistake gets one line, not a traceback."""
        from billing.errors import BillingError

        try:
            return super().invoke(ctx)
        except BillingError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            subject = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{subject}{error.strerror or error}") from None


def _configure_logging() -> None:
    from service.logs import configure_logging

    configure_logging()


def _prepare_process() -> None:
    from service.logs import log_crashes
    from service.startup import tune_process

    _configure_logging()
    log_crashes()
    tune_process()
    gc.enable()


def build_cli(prepare: Callable[[], None] = _configure_logging) -> click.Group:
    """`prepare` is called when the command has been imported, and before it runs."""
    about = "Charge mobile subscribers on their phone bill, and prove where the money went."
    stand_ins = [click.Command(name, help=summary) for name, (_, summary) in _COMMANDS.items()]
    cli = _Commands("strex-billing", stand_ins, help=about, callback=prepare)
    return click.version_option(package_name="strex-billing")(cli)


def main() -> None:
    gc.disable()  # imports make many objects, and next to no garbage
    build_cli(_prepare_process)()
