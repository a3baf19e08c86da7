from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import click

from service.alerts.delivery import AlertLevel, send
from service.startup import unchecked_runtime


@click.group()
def alerts() -> None:
    """Check the addresses that are told when something goes wrong."""


@alerts.command("test")
def send_test() -> None:
    """Send one alert to every address."""
    with closing(unchecked_runtime()) as runtime:
        if not (addresses := runtime.settings.alerts.addresses):
            raise click.ClickException("no address is configured; set `urls` under [alerts]")
        send_to = partial(
            send, runtime, level=AlertLevel.INFO, title="Test", body="Alerts reach this address."
        )
        with ThreadPoolExecutor(len(addresses)) as pool:
            errors = list(pool.map(send_to, addresses))
    for address, error in zip(addresses, errors, strict=True):
        click.echo(f"{address.name}: {error or 'sent'}")
    if failed := sum(map(bool, errors)):
        raise click.ClickException(f"{failed} of {len(addresses)} address(es) failed")
