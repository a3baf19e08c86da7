"""`strex-billing` as real processes on loopback."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
import requests

ROOT = Path(__file__).parents[2]
PATIENCE_SECONDS = 120


def eventually(condition, what="the condition"):
    """Waits for a truthy result. The limit only turns a hang into a failure."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def missing(reason):
    """A test that lacks a program is skipped, except where CI is set."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def installed(*names):
    """The path of the first of these programs that is there."""
    paths = (shutil.which(name) or shutil.which(name, path="/usr/sbin") for name in names)
    return next(filter(None, paths), None) or missing(f"{names[0]} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def http(method, url, **options):
    with requests.Session() as session:
        session.trust_env = False
        return session.request(method, url, timeout=PATIENCE_SECONDS, **options)


def status_of(url):
    try:
        return http("GET", url).status_code
    except requests.ConnectionError:
        return None


class Process:
    """Leads a process group of its own, so that its children can be ended with it."""

    def __init__(self, folder, *arguments, module="service", program=None, url=None, environment=None):
        self.url = url
        descriptor, name = tempfile.mkstemp(".log", dir=folder)
        self._log = Path(name)
        self.popen = subprocess.Popen(
            [*([program] if program else [sys.executable, "-m", module]), *map(str, arguments)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(ROOT), "no_proxy": "*"} | (environment or {}),
            stdout=descriptor,
            stderr=descriptor,
            start_new_session=True,
        )
        os.close(descriptor)

    @property
    def output(self):
        return self._log.read_text("utf-8")

    def lines(self):
        return [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]

    def logged(self, event):
        return [line for line in self.lines() if line["event"] == event]

    def family(self):
        leader = psutil.Process(self.popen.pid)
        return [leader, *leader.children(recursive=True)]

    def started(self):
        def is_up():
            assert self.popen.poll() is None, self.output
            return status_of(f"{self.url}/healthz") if self.url else self.logged("scheduler_started")

        eventually(is_up, "the process to start")
        return self

    def listening_on(self, port):
        def is_up():
            assert self.popen.poll() is None, self.output
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        eventually(is_up, "the port to open")
        return self

    def wait(self):
        return self.popen.wait(PATIENCE_SECONDS)

    def stop(self):
        self.popen.terminate()
        return self.wait()

    def kill(self):
        if self.popen.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)
            self.wait()


class Processes:
    """Starts processes in the folder that holds `billing.toml`, and kills those that remain."""

    def __init__(self, folder):
        self.folder = folder
        self.all = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.all:
            process.kill()

    def start(self, *arguments, **options):
        self.all.append(Process(self.folder, *arguments, **options))
        return self.all[-1]

    def serve(self, *arguments, port=None, **options):
        port = port or free_port()
        return self.start("serve", "--port", port, *arguments, url=f"http://127.0.0.1:{port}", **options)
