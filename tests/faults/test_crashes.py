import pytest

from tests.faults.cluster import open_cluster
from tests.faults.gate import is_charge
from tests.faults.load import CLIENTS, ROUNDS, Load, audit
from tests.support.processes import status_of


@pytest.fixture
def cluster(database_url, tmp_path):
    with open_cluster(database_url, tmp_path) as opened:
        yield opened


def is_poll(request):
    return request.method == "GET"


def test_killing_web_and_worker_processes_loses_nothing_and_charges_nobody_twice(cluster):
    web, worker = cluster.start("serve --no-scheduler", "worker")
    load = Load(cluster)
    with load.running():
        for round_number in range(ROUNDS):
            # Even rounds strike when the vendor has acted and its reply is on the way, odd ones anywhere.
            aimed = round_number % 2 == 0
            with cluster.gate.holding(is_poll):
                cluster.gate.wait_for(1 if aimed else 0)
                cluster.kill(worker)
            with cluster.gate.holding(is_charge, at_most=None if aimed else 0):
                cluster.gate.wait_for(CLIENTS if aimed else 0)
                cluster.kill(web)
            web, worker = cluster.start("serve --no-scheduler", "worker")
            load.carry_on()
    audit(cluster, load)
    assert cluster.balancer.statuses[None] >= CLIENTS


@pytest.mark.only_on("postgresql")
def test_three_nodes_share_the_work_and_outlive_each_other(cluster):
    nodes = cluster.start("serve", "serve", "serve")
    load = Load(cluster)
    with load.running():
        for round_number in range(ROUNDS):
            nodes += cluster.start("serve") if round_number else []
            load.carry_on()
            cluster.kill(nodes.pop(0))
    assert [status_of(f"{node.url}/readyz") for node in nodes] == [200, 200]
    audit(cluster, load)


@pytest.mark.only_on("sqlite")
def test_several_processes_on_one_sqlite_file_never_find_it_locked(cluster):
    cluster.start("serve --workers 2", "worker")
    load = Load(cluster)
    with load.running():
        for _ in range(ROUNDS):
            assert cluster.site.command("migrate").exit_code == 0
            load.carry_on()
    audit(cluster, load)
    assert set(cluster.balancer.statuses) == {200, 201}
