"""The service and the baseline app as real servers: granian, one worker, the same threads."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.measuring import peak_mb
from benchmarks.sites import Site
from service.server import request_threads

_ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    def worker_peak_mb(self) -> float:
        return max(peak_mb(child.pid) for child in psutil.Process(self.pid).children())


def service(site: Site, scheduler: bool = False) -> AbstractContextManager[Server]:
    return _running(site, ["service", "serve", *([] if scheduler else ["--no-scheduler"])], site.environment)


def bare_app(site: Site, gateway_url: str) -> AbstractContextManager[Server]:
    threads = request_threads(site.open().settings)
    options = ["--interface", "wsgi", "--blocking-threads", str(threads), "--backpressure", "1024"]
    environment = {"BARE_DATABASE_URL": site.database_url, "BARE_GATEWAY_URL": gateway_url}
    return _running(site, ["granian", "benchmarks.bare_app:app", *options], environment)


@contextmanager
def _running(site: Site, command: list[str], environment: dict[str, str]) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    # The shell's own settings could point the service at a real vendor.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("BILLING_")}
    log = site.folder / "server.log"
    with (
        log.open("wb") as output,
        subprocess.Popen(
            [sys.executable, "-m", *command, "--port", str(port)],
            cwd=_ROOT,
            env=inherited | environment | {"no_proxy": "*"},
            stdout=output,
            stderr=output,
        ) as process,
    ):
        try:
            while not _answers(port):
                if process.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.1)
            yield Server(port, process.pid)
        finally:
            process.terminate()


def _answers(port: int) -> bool:
    try:
        with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
            return bool(connection.recv(1))
    except OSError:
        return False
