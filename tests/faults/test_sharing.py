import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import psutil
import pytest
import requests

from billing.clock import Clock
from billing.payments.tables import Payment, Step
from sandbox.faults import Fault
from service.operations.tables import GatewayErrorCount
from tests.faults.cluster import open_cluster
from tests.faults.gate import is_charge
from tests.faults.load import Load, wait_until_billed
from tests.support.processes import eventually, status_of
from tests.support.site import at_once, number_with


@pytest.mark.only_on("postgresql")
def test_the_rate_limit_holds_across_nodes(database_url, tmp_path):
    with open_cluster(database_url, tmp_path, {"gateways": {"link": {"rate_limit": 10}}}) as cluster:
        cluster.start("serve", "serve")
        pay, arrivals = Load(cluster).pay, []
        started = Clock().now()
        with cluster.gate.holding(lambda request: is_charge(request) and arrivals.append(Clock().now())):
            wait_until_billed(cluster.site, at_once(30, lambda _: pay(gateway="link")))
    # A slow machine can only make a call later, never earlier.
    assert len(arrivals) == 30
    assert all(at >= started + count * timedelta(seconds=0.1) for count, at in enumerate(sorted(arrivals)))


@pytest.mark.only_on("sqlite")
def test_a_gateway_that_hangs_delays_no_other_account_and_no_callback(database_url, tmp_path):
    with open_cluster(database_url, tmp_path, {"gateways": {"strex": {"timeout_seconds": 45}}}) as cluster:
        site, pay, gate = cluster.site, Load(cluster).pay, cluster.gate
        cluster.start("serve")
        connections = site.runtime.settings.gateways["strex"].connections
        with ThreadPoolExecutor(3 * connections) as clients:
            with gate.holding(lambda request: request.method == "GET"):
                stuck = [pay(gateway="strex") for _ in range(connections)]
                gate.wait_for(connections)
                with gate.holding(lambda request: request.path.startswith("/target365")):
                    more = clients.map(lambda _: pay(gateway="strex"), range(3 * connections))
                    gate.wait_for(2 * connections)  # the requests' pool and the scheduler's are both full

                    wait_until_billed(site, at_once(10, lambda _: pay(gateway="link")))
                    assert {site.reread(payment)["status"] for payment in stuck} == {"pending"}
                    with site.runtime.db.read() as tx:
                        assert tx.all(GatewayErrorCount) == []  # no hanging call has timed out yet
            wait_until_billed(site, [*stuck, *more])


@pytest.mark.only_on("sqlite")
def test_sigterm_lets_calls_under_way_finish(database_url, tmp_path):
    with open_cluster(database_url, tmp_path) as cluster, ThreadPoolExecutor(1) as client:
        site, pay = cluster.site, Load(cluster).pay
        (node,) = cluster.start("serve")
        idle = requests.Session()
        idle.trust_env = False
        idle.get(f"{node.url}/healthz")  # a connection that is kept open must not hold the stop up
        pay(gateway="strex", msisdn=number_with(Fault.THROTTLED))  # left for the scheduler to send
        with cluster.gate.holding(is_charge):
            cluster.gate.wait_for(1)
            answered = client.submit(pay, gateway="strex")
            cluster.gate.wait_for(2)
            node.popen.terminate()
            eventually(lambda: status_of(f"{node.url}/healthz") is None, "the port to be closed")
            answered.result()  # after five seconds, while its call goes on
            assert node.popen.poll() is None
        assert node.wait() == 0
        assert {line["level"] for line in node.lines()} == {"info"}
        with site.runtime.db.read() as tx:
            assert [(p.step, p.doubted) for p in tx.all(Payment)] == [(Step.WATCH, False)] * 2


@pytest.mark.only_on("sqlite")
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux takes a thread's id for a process's")
def test_sigterm_is_heard_whichever_thread_the_system_gives_it_to(database_url, tmp_path):
    def terminate_by_another_thread(pid):
        others = {thread.id for thread in psutil.Process(pid).threads()} - {pid}
        os.kill(min(others), signal.SIGTERM)

    with open_cluster(database_url, tmp_path) as cluster:
        (node,) = cluster.start("serve")
        terminate_by_another_thread(node.logged("listening")[0]["pid"])
        eventually(lambda: len(node.logged("listening")) == 2, "the web worker to stop and be replaced")
        eventually(lambda: status_of(f"{node.url}/healthz") == 200, "the new one to answer")
        terminate_by_another_thread(node.popen.pid)
        assert node.wait() == 0
