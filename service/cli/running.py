import signal
import threading
from contextlib import nullcontext

import click
import structlog

from service import jobs
from service.cli.options import current_runtime


def wait_for_signal(stop: threading.Event | None = None) -> None:
    stop = stop or _stop_on_signal(threading.Event())
    while not stop.wait(1):
        pass


def _stop_on_signal(stop: threading.Event) -> threading.Event:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", type=click.IntRange(1, 65535), default=8000, show_default=True)
@click.option("--workers", type=click.IntRange(1, 256), default=1, show_default=True, help="Web processes.")
@click.option("--no-scheduler", is_flag=True, help="Leave the recurring work to `worker`.")
def serve(host: str, port: int, workers: int, no_scheduler: bool) -> None:
    """Run the service."""
    from service.scheduler import scheduling
    from service.server import free_address, serve_http

    address = free_address(host, port)
    runtime = current_runtime()
    _stop_on_signal(runtime.stopping)
    with nullcontext() if no_scheduler else scheduling(runtime):
        serve_http(runtime, address, port, workers)


@click.command()
def worker() -> None:
    """Run the scheduler alone."""
    from service.scheduler import scheduling

    runtime = current_runtime()
    _stop_on_signal(runtime.stopping)
    with scheduling(runtime):
        structlog.get_logger().info("scheduler_started")
        wait_for_signal(runtime.stopping)


@click.command()
def reconcile() -> None:
    """Match callbacks, poll, and send all that is due now."""
    for name, count in jobs.reconcile(current_runtime()).items():
        click.echo(f"{name}: {count}")
