import json
import socket

import pytest

from tests.support.processes import Processes, eventually, free_port, http, status_of
from tests.support.site import NUMBER, PAYMENT

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def processes(site, tmp_path):
    with Processes(tmp_path) as started:
        yield started


def test_serve_says_where_it_listens_and_logs_each_request_without_secrets(site, processes):
    node = processes.serve().started()
    eventually(lambda: status_of(f"{node.url}/readyz") == 200)
    headers = {"Authorization": f"Bearer {site.shop.key}", "Idempotency-Key": "first"}
    created = http("POST", f"{node.url}/v1/payments", json=PAYMENT, headers=headers)
    http("GET", f"{node.url}/v1/payments", params={"msisdn": NUMBER}, headers=headers)
    token = site.runtime.settings.gateways["link"].callback_token.get_secret_value()
    for path in (f"link/{token}/dlr", f"link/{token}/misspelt"):
        http("POST", f"{node.url}/callbacks/{path}", data=NUMBER)
    assert node.stop() == 0

    assert [line["url"] for line in node.logged("listening")] == [node.url]
    (line,) = [line for line in node.logged("request") if line["status"] == 201]
    assert line["request_id"] == created.headers["X-Request-Id"]
    assert (line["route"], line["payment_id"]) == ("/v1/payments", created.json()["id"])
    assert [line["status"] for line in node.logged("request")[-3:]] == [200, 200, 404]
    assert all(json.loads(line)["level"] == "info" for line in node.output.splitlines())
    assert [secret for secret in (site.shop.key[14:], token, NUMBER[3:]) if secret in node.output] == []


def test_any_wsgi_server_and_a_worker_make_up_the_service(site, processes):
    port = free_port()
    arguments = ("--app", "wsgi:app", "run", "--port", port)
    web = processes.start(*arguments, module="flask", url=f"http://127.0.0.1:{port}").started()
    assert status_of(f"{web.url}/readyz") == 503

    worker = processes.start("worker")
    eventually(lambda: status_of(f"{web.url}/readyz") == 200)
    assert worker.stop() == 0
    assert status_of(f"{web.url}/readyz") == 503


def test_a_web_worker_is_replaced_when_it_dies_and_leaves_when_its_parent_does(processes):
    node = processes.serve("--no-scheduler").started()
    (first,) = node.logged("listening")
    next(process for process in node.family() if process.pid == first["pid"]).kill()
    eventually(lambda: len(node.logged("listening")) == 2 and status_of(f"{node.url}/healthz") == 200)

    children = node.family()[1:]
    node.popen.kill()
    try:
        eventually(lambda: status_of(f"{node.url}/healthz") is None, "the port to be given up")
    finally:
        for child in children:
            if child.is_running():
                child.kill()


@pytest.mark.parametrize("command", ["serve", "sandbox", "demo"])
def test_a_port_that_is_taken_is_refused(site, command):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        port = taken.getsockname()[1]
        result = site.command(command, "--port", port)
    assert result.stderr == (
        f"Error: cannot listen on 127.0.0.1:{port}: Address already in use; choose another with --port\n"
    )
