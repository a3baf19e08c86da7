"""Starts the service and the sandbox on loopback, and takes one payment.

`make lowest` runs it where only the service's own dependencies are installed, so it needs no pytest.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import requests

COMMAND = [sys.executable, "-m", "service"]
PAYMENT = {"method": "direct", "amount": 4900, "msisdn": "98079008", "description": "Test"}
PATIENCE_SECONDS = 120


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def wait_for(what, condition, servers):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline and all(server.poll() is None for server in servers):
        with suppress(requests.ConnectionError):
            if condition():
                return
        time.sleep(0.2)
    sys.exit(f"gave up waiting for {what}")


def main(stack):
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    # A developer's own settings could point it at a real vendor.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("BILLING_")}
    there = {
        "cwd": folder,
        "env": environment | {"PYTHONPATH": str(Path(__file__).parents[1]), "no_proxy": "*"},
    }

    def run(*words):
        return subprocess.check_output([*COMMAND, *words], text=True, **there).strip()

    def start(name, port):
        server = stack.enter_context(subprocess.Popen([*COMMAND, name, "--port", str(port)], **there))
        stack.callback(server.terminate)
        return server

    run("init")
    (port, sandbox_port), config = free_ports(), folder / "billing.toml"
    text = config.read_text("utf-8")
    config.write_text(text.replace(":8000", f":{port}").replace(":8900", f":{sandbox_port}"), "utf-8")
    servers = [start("sandbox", sandbox_port)]
    run("migrate")
    key = run("keys", "create", "--merchant", "acme")
    servers.append(start("serve", port))

    session = stack.enter_context(requests.Session())
    session.trust_env = False
    session.headers.update({"Authorization": f"Bearer {key}", "Idempotency-Key": "first"})

    def call(method, path, at=port, **options):
        return session.request(method, f"http://127.0.0.1:{at}{path}", timeout=PATIENCE_SECONDS, **options)

    wait_for("the sandbox", lambda: call("GET", "/target365/api/ping", sandbox_port).ok, servers)
    wait_for("the service", lambda: call("GET", "/healthz").ok, servers)
    created = call("POST", "/v1/payments", json=PAYMENT | {"product_category": 17})
    created.raise_for_status()
    path = f"/v1/payments/{created.json()['id']}"
    wait_for("the payment to be billed", lambda: call("GET", path).json()["status"] == "billed", servers)
    for page in ("/", "/openapi.json"):
        call("GET", page).raise_for_status()
    print("The service started, and one payment was billed.")


if __name__ == "__main__":
    with ExitStack() as stack:
        main(stack)
