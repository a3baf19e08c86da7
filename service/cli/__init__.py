"""The `strex-billing` command. Each module here adds its `commands`."""

import sys
from typing import Any

import click

from billing.errors import BillingError
from billing.runtime import Runtime
from service.discovery import collect
from service.logs import configure_logging, log_crashes
from service.startup import collect_garbage_seldom, open_runtime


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


def current_runtime() -> Runtime:
    """Opened from the configuration, and closed when the command ends."""
    runtime = open_runtime()
    click.get_current_context().call_on_close(runtime.close)
    return runtime


def tell(message: str) -> None:
    """For what is not the command's result."""
    click.echo(message, file=sys.stderr)


def build_cli() -> click.Group:
    commands = [command for listed in collect("service.cli", "commands") for command in listed]
    about = "Charge mobile subscribers on their phone bill, and prove where the money went."
    cli = _Commands("strex-billing", commands, help=about, callback=configure_logging)
    return click.version_option(package_name="strex-billing")(cli)


def main() -> None:
    log_crashes()
    cli = build_cli()
    collect_garbage_seldom()
    cli()
