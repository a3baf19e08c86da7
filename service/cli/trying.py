"""Commands for trying the service with no vendor account."""

from pathlib import Path

import click

from billing.settings.file import config_path, load_settings
from service.cli.options import tell
from service.cli.running import wait_for_signal


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=8900, show_default=True)
@click.option("--seed", default=0, show_default=True, help="Chooses which calls meet a fault.")
@click.option(
    "--fault-rate", type=click.FloatRange(0, 1), default=0.0, help="The chance of each kind of fault."
)
def sandbox(port: int, seed: int, fault_rate: float) -> None:
    """Simulate the vendors on 127.0.0.1."""
    from sandbox.faults import Fault
    from sandbox.server import running
    from sandbox.vendors import Sandbox
    from service.demo.wiring import point_callbacks_at

    _require_free(port)
    simulated = Sandbox(seed=seed)
    simulated.world.faults.rates = dict.fromkeys(Fault, fault_rate)
    if config_path().exists():
        point_callbacks_at(simulated, load_settings())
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
def demo(port: int | None, folder: Path | None, then_exit: bool) -> None:
    """Run the sandbox, the service and sample traffic."""
    from service.demo.show import demonstration

    _require_free(port)
    with demonstration(port, folder):
        if not then_exit:
            tell("Serving until Ctrl-C.")
            wait_for_signal()


def _require_free(port: int | None) -> None:
    from service.server import free_address

    if port:
        free_address("127.0.0.1", port)
