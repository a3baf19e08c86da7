import signal
import threading
from collections.abc import Callable

import click
import structlog

from service.cli.options import current_runtime
from service.reloading import on_sighup
from service.startup import open_runtime


def wait_for_signal() -> None:
    stop = threading.Event()
    _stop_on_signal(stop.set)
    _wait_for(stop)


def _wait_for(stop: threading.Event) -> None:
    while not stop.wait(1):
        pass


def _stop_on_signal(stop: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop())


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", type=click.IntRange(1, 65535), default=8000, show_default=True)
@click.option("--workers", type=click.IntRange(1, 256), default=1, show_default=True, help="Web processes.")
@click.option("--no-scheduler", is_flag=True, help="Leave the recurring work to `worker`.")
def serve(host: str, port: int, workers: int, no_scheduler: bool) -> None:
    """Run the service."""
    from service.node import Node
    from service.server import free_address, serve_http

    address = free_address(host, port)
    node = Node(open_runtime(), schedules=not no_scheduler)
    _stop_on_signal(node.stop)
    with node:
        serve_http(node, address, port, workers)


@click.command()
def worker() -> None:
    """Run the scheduler alone."""
    from service.node import Node

    node = Node(open_runtime(), schedules=True)
    _stop_on_signal(node.stop)
    with node:
        on_sighup(node.reload)
        structlog.get_logger().info("scheduler_started")
        _wait_for(node.stopping)


@click.command()
def reconcile() -> None:
    """Match callbacks, poll, and send all that is due now."""
    from service import jobs

    for name, count in jobs.reconcile(current_runtime()).items():
        click.echo(f"{name}: {count}")
