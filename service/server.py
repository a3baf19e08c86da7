"""`serve`: granian's workers answer HTTP, and the scheduler runs in their parent."""

import multiprocessing
import multiprocessing.util
import socket
from collections.abc import Callable
from typing import Any

from granian import Granian
from granian.constants import Interfaces

from billing.errors import ConfigurationError
from billing.settings import Settings
from service.app import app_from_configuration

_SPARE_THREADS = 16


def serve_http(settings: Settings, host: str, port: int, workers: int) -> None:
    """Returns after SIGTERM or Ctrl-C, once the workers have finished."""
    address = _free_address(host, port)
    # Forking a process with scheduler threads and open connections would copy their locks.
    multiprocessing.set_start_method("spawn", force=True)
    # With every account's pool stuck on a slow gateway, threads remain for callbacks and reads.
    threads = _SPARE_THREADS + sum(account.connections for account in settings.gateways.values())
    Granian(
        "wsgi:app",
        address=address,
        port=port,
        interface=Interfaces.WSGI,
        workers=workers,
        blocking_threads=threads,
        backpressure=1024,
        respawn_failed_workers=True,
        log_enabled=False,
    ).serve(target_loader=_load_app, wrap_loader=False)


def _load_app() -> Callable[..., Any]:
    app = app_from_configuration()
    # Worker processes run these finalizers on exit, but not atexit's.
    multiprocessing.util.Finalize(None, app.extensions["runtime"].close, exitpriority=0)
    return app


def _free_address(host: str, port: int) -> str:
    """Granian shares a port that is taken, so a second service would get half the requests in silence."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server((str(address[0]), port), family=family).close()
    except OSError as error:
        raise ConfigurationError(f"cannot listen on {host}:{port}: {error.strerror}") from None
    return str(address[0])
