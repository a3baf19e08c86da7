"""`serve`: granian's workers answer HTTP, and the scheduler runs in their parent."""

import errno
import multiprocessing
import multiprocessing.util
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, cast

import structlog
from granian import Granian
from granian.constants import Interfaces
from granian.log import LogLevels

from billing.errors import ConfigurationError
from billing.runtime import Runtime
from billing.settings.service import Settings
from service.logs import log_crashes
from service.node import Node
from service.reloading import on_sighup, reloaded
from service.startup import open_runtime, tune_process
from service.waking import JobNotifier, listening
from service.web.bridge import Bridge, RequestThreads, Shortcut, WsgiApp

log = structlog.get_logger()

_SPARE_THREADS = 16
_STOP_WITHIN_SECONDS = 60  # longer than any call to a gateway


def free_address(host: str, port: int) -> str:
    """Granian shares a port that is taken, so a second service would get half the requests in silence."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server((str(address[0]), port), family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        remedy = "; choose another with --port" if error.errno == errno.EADDRINUSE else ""
        raise ConfigurationError(f"cannot listen on {host}:{port}: {reason}{remedy}") from None
    return str(address[0])


def request_threads(settings: Settings) -> int:
    """With every account's pool stuck on a slow gateway, threads remain for the other requests."""
    return _SPARE_THREADS + sum(account.connections for account in settings.gateways.values())


def serve_http(node: Node, address: str, port: int, workers: int) -> None:
    """Returns after SIGTERM or Ctrl-C, once the workers have finished."""
    # Forking a process with scheduler threads and open connections would copy their locks.
    multiprocessing.set_start_method("spawn", force=True)
    server = Granian(
        "wsgi:app",
        address=address,
        port=port,
        interface=Interfaces.RSGI,
        websockets=False,
        workers=workers,
        backpressure=1024,
        respawn_failed_workers=True,
        workers_kill_timeout=_STOP_WITHIN_SECONDS,
        log_level=LogLevels.error,
        log_dictconfig={"handlers": {}, "loggers": {}},
    )
    server.on_startup(partial(_take_signals, node, server.signal_handler_interrupt))
    url = f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
    with listening(lambda inserted: node.runtime.db.after_commit(inserted)) as bell:
        server.serve(target_loader=cast(Any, _Loader(node, url, bell)), wrap_loader=False)


def _take_signals(node: Node, stop_workers: Callable[[], None]) -> None:
    def stop(*_: object) -> None:
        # The scheduler winds down beside the web workers, not after them.
        node.stop()
        stop_workers()

    def tell_workers() -> None:
        for worker in multiprocessing.active_children():
            with suppress(ProcessLookupError):
                os.kill(cast(int, worker.pid), signal.SIGHUP)

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    # Granian would replace the workers, which resets the connections that wait for them.
    on_sighup(partial(node.reload, tell_workers))
    _keep_waking_main_thread()
    if node.stopping.is_set():
        stop()


def _keep_waking_main_thread() -> None:
    """Granian waits with no timeout, and Python would sleep through a signal that another thread caught."""
    if sys.platform == "win32":
        return
    main_thread = threading.get_ident()

    def wake() -> None:
        while True:
            time.sleep(1)
            signal.pthread_kill(main_thread, signal.SIGURG)

    signal.signal(signal.SIGURG, lambda *_: None)
    threading.Thread(target=wake, daemon=True).start()


class _Loader:
    """Reaches each new worker with the settings in force, since the file may hold some that were refused."""

    def __init__(self, node: Node, url: str, bell: JobNotifier) -> None:
        self._node, self._url, self._bell = node, url, bell

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_load_app, self._node.runtime.settings, self._url, self._bell)


def _load_app(settings: Settings, url: str, bell: JobNotifier) -> Bridge:
    log_crashes()
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    try:
        worker = _WebWorker(settings, bell)
    except Exception:
        log.exception("web_worker_failed")
        sys.exit(1)
    tune_process()
    _keep_waking_main_thread()
    # Worker processes run these finalizers on exit, but not atexit's.
    multiprocessing.util.Finalize(None, worker.close, exitpriority=0)
    log.info("listening", url=url, docs=f"{url}/docs", pid=os.getpid())
    return worker.bridge


class _WebWorker:
    def __init__(self, settings: Settings, bell: JobNotifier) -> None:
        self._bell, self._changing = bell, threading.Lock()
        with self._changing:
            on_sighup(self._reload)
            self._runtime = open_runtime(settings)
            self.bridge = Bridge(*self._serving())

    def close(self) -> None:
        _retire(self.bridge.threads, self._runtime)

    def _reload(self) -> None:
        with self._changing:
            if (runtime := reloaded(self._runtime)) is None:
                return
            former, self._runtime = self._runtime, runtime
            finishing = self.bridge.switch_to(*self._serving())
        log.info("reloaded", pid=os.getpid())
        _retire(finishing, former)

    def _serving(self) -> tuple[WsgiApp, Shortcut, int]:
        from service.api.callbacks import CallbackFastPath
        from service.app import logging_app

        self._runtime.db.after_commit = self._bell.ring
        app = logging_app(self._runtime)
        return app, CallbackFastPath(app), request_threads(self._runtime.settings)


def _retire(threads: RequestThreads, runtime: Runtime) -> None:
    threads.shutdown()
    runtime.close()


def _stop_with_parent() -> None:
    """An orphan would hold the port against the next start, and serve on with no scheduler."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
