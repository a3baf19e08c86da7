"""`serve` as its two processes, with timers so slow that only waking moves the work on."""

import signal
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import psutil
import pytest
import requests

from service.jobs import all_jobs
from service.server import request_threads
from service.waking import KINDS, JobNotifier
from tests.faults.cluster import open_cluster
from tests.support.keywords import bind
from tests.support.processes import eventually, http, status_of
from tests.support.receiver import receiving

DROWSY = """
from dataclasses import replace
from service import jobs, scheduler
from service.cli.main import build_cli

scheduler.all_jobs = lambda runtime: [replace(job, every_seconds=3600) for job in jobs.all_jobs(runtime)]
if __name__ == "__main__":
    build_cli()()
"""


def test_a_web_worker_wakes_the_jobs_also_after_a_reload_and_a_crash(database_url, tmp_path):
    (tmp_path / "drowsy.py").write_text(DROWSY)
    with (
        receiving() as receiver,
        open_cluster(database_url, tmp_path, {"merchants": {"acme": receiver.settings}}) as cluster,
    ):
        site, node = cluster.site, cluster.processes.serve(module="drowsy").started()
        cluster.balancer.urls.append(node.url)
        bind(site)

        def give(number):
            site.sandbox.text(f"+479100000{number}", "2002", "GI")
            eventually(lambda: receiver.types.count("payment.billed") == number, "the gift's webhook")

        give(1)
        node.popen.send_signal(signal.SIGHUP)
        eventually(lambda: len(node.logged("reloaded")) == 2, "both processes to reload")
        give(2)
        psutil.Process(node.logged("listening")[0]["pid"]).kill()
        eventually(lambda: len(node.logged("listening")) == 2, "the web worker to be replaced")
        eventually(lambda: status_of(f"{node.url}/healthz") == 200, "the new one to answer")
        give(3)
        assert node.stop() == 0


@pytest.mark.only_on("sqlite")
def test_every_job_that_can_be_woken_can_be_woken_from_a_web_worker(start):
    with receiving() as receiver:
        site = start({"merchants": {"acme": receiver.settings}})
    assert {job.woken_by for job in all_jobs(site.runtime)} == {None, *KINDS}


def test_ringing_never_waits_for_a_scheduler_that_is_stalled_or_gone():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        bell = JobNotifier(theirs)
        for _ in range(5000):
            bell.ring(KINDS)
        assert ours.recv(len(KINDS)) == bytes(range(len(KINDS)))
        ours.close()
        bell.ring(KINDS)


@pytest.mark.only_on("sqlite")
def test_a_callback_is_answered_while_slow_uploads_hold_every_request_thread(database_url, tmp_path):
    with open_cluster(database_url, tmp_path) as cluster, ExitStack() as uploads:
        site, (node,) = cluster.site, cluster.start("serve --no-scheduler")
        head = (
            "POST /v1/statements?gateway=strex HTTP/1.1\r\nHost: a\r\n"
            f"Authorization: Bearer {site.finance.key}\r\n"
            "Content-Type: multipart/form-data; boundary=x\r\nContent-Length: 9000000\r\n\r\n"
        )
        for _ in range(request_threads(site.runtime.settings)):
            upload = uploads.enter_context(socket.create_connection(("127.0.0.1", urlsplit(node.url).port)))
            upload.sendall(head.encode())

        def is_full():
            with requests.Session() as session:
                session.trust_env = False
                try:
                    return not session.get(f"{node.url}/healthz", timeout=1)
                except requests.Timeout:
                    return True

        eventually(is_full, "the threads to be used up")
        path = urlsplit(site.runtime.gateways["strex"].callback_url("inbound")).path
        assert http("POST", node.url + path, json={"content": "STOPP"}).status_code == 200
        assert not [line for line in node.logged("request") if line["route"] == "/v1/statements"]
