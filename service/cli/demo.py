"""Commands for trying the service with no vendor account."""

from pathlib import Path
from typing import Literal

import click

from billing.sections import WebAddress
from billing.settings.file import config_path, load_settings
from sandbox.switches import Switch
from service.cli.options import checked, tell
from service.cli.running import wait_for_signal


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=8900, show_default=True)
@click.option("--seed", default=0, show_default=True, help="Chooses which calls meet a fault.")
@click.option(
    "--fault-rate", type=click.FloatRange(0, 1), default=0.0, help="The chance of each kind of fault."
)
@click.option(
    "--switch",
    "switches",
    type=click.Choice([switch.value for switch in Switch]),
    metavar="NAME",
    multiple=True,
    help="Makes an assumption false. docs/assumptions.md lists them.",
)
@click.option(
    "--signing-key",
    "signing_keys",
    type=(str, click.Path(exists=True, dir_okay=False, path_type=Path)),
    metavar="NAME FILE",
    multiple=True,
    help="A P-256 key in PEM, whose signed requests Target365 will take.",
)
@click.option(
    "--link-format",
    type=click.Choice(["json", "xml", "get", "form"]),
    default="json",
    show_default=True,
    help="How LINK's gate calls back.",
)
def sandbox(
    port: int,
    seed: int,
    fault_rate: float,
    switches: tuple[str, ...],
    signing_keys: tuple[tuple[str, Path], ...],
    link_format: Literal["json", "xml", "get", "form"],
) -> None:
    """Simulate the vendors on 127.0.0.1."""
    from sandbox.faults import Fault
    from sandbox.server import running
    from sandbox.vendors import Sandbox
    from service.demo.wiring import enter_signing_keys, point_callbacks_at

    _require_free(port)
    simulated = Sandbox(seed=seed)
    simulated.world.faults.rates = dict.fromkeys(Fault, fault_rate)
    simulated.world.switches.on = set(map(Switch, switches))
    simulated.world.outbox.on_trouble = tell
    simulated.link.gate.format = link_format
    for name, file in signing_keys:
        try:
            simulated.target365.access.add_client_key(name, file.read_bytes())
        except ValueError as problem:
            raise click.ClickException(f"{file}: {problem}") from None
    if config_path().exists():
        settings = load_settings()
        point_callbacks_at(simulated, settings)
        enter_signing_keys(simulated, settings)
    else:
        tell(f"There is no {config_path()}, so LINK's reports and inbound messages have nowhere to go.")
    with running(simulated, port) as url:
        tell(f"The sandbox is at {url}")
        tell(f"Phone       {url}/phone")
        tell(f"Books       {url}/books")
        tell(f"Statements  {url}/statements/target365.csv, link.csv and steam.csv")
        wait_for_signal()


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), help="By default 8000, or any free one.")
@click.option(
    "--folder", type=click.Path(file_okay=False, path_type=Path), help="A new or empty folder to use."
)
@click.option("--exit", "then_exit", is_flag=True, help="Print the results, and do not go on serving.")
@click.option("--webhook-url", help="Where the events from now on are posted.")
def demo(port: int | None, folder: Path | None, then_exit: bool, webhook_url: str | None) -> None:
    """Run the sandbox, the service and sample traffic."""
    from service.demo.show import demonstration

    _require_free(port)
    with demonstration(port, folder, webhook_url and checked(WebAddress, webhook_url, "--webhook-url")):
        if not then_exit:
            tell("Serving until Ctrl-C.")
            wait_for_signal()


def _require_free(port: int | None) -> None:
    from service.server import free_address

    if port:
        free_address("127.0.0.1", port)
