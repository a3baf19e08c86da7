import resource
from contextlib import closing, contextmanager

import pytest

from billing.store.database import Database
from billing.store.schema import migrate
from tests.faults.cluster import open_cluster
from tests.faults.load import CLIENTS, ROUNDS, Load, audit
from tests.support.databases import start_postgresql
from tests.support.processes import eventually, status_of


@pytest.fixture
def own_postgresql():
    with start_postgresql() as server:
        with closing(Database(server.url())) as database:
            migrate(database)
        yield server


@contextmanager
def crashed(server):
    server.crash()
    try:
        yield
    finally:
        server.start()


@contextmanager
def disk_full_for(node):
    """No write to any file succeeds, the log included."""
    processes = node.family()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for process in processes:
        process.rlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        for process in processes:
            process.rlimit(resource.RLIMIT_FSIZE, usual)


def expect_refusals(cluster):
    before = cluster.balancer.statuses[503]
    eventually(lambda: cluster.balancer.statuses[503] >= before + 2 * CLIENTS, "requests to be refused")
    assert cluster.site.call_back("link", data="not to be acknowledged").status_code == 503


def test_a_crash_of_postgresql_gives_503_and_the_nodes_recover_unaided(own_postgresql, tmp_path):
    with open_cluster(own_postgresql.url(), tmp_path) as cluster:
        nodes = cluster.start("serve", "serve")
        load = Load(cluster)
        with load.running():
            for _ in range(ROUNDS):
                with crashed(own_postgresql):
                    expect_refusals(cluster)
                    assert status_of(f"{nodes[0].url}/healthz") == 503
                load.carry_on()
        audit(cluster, load)
    assert cluster.balancer.statuses[None] == 0


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit a running process")
@pytest.mark.only_on("sqlite")
def test_a_full_disk_gives_503_and_the_service_recovers_unaided(database_url, tmp_path):
    with open_cluster(database_url, tmp_path) as cluster:
        (node,) = cluster.start("serve")
        load = Load(cluster)
        with load.running():
            for _ in range(ROUNDS):
                with disk_full_for(node):
                    expect_refusals(cluster)
                load.carry_on()
        audit(cluster, load)
    assert cluster.balancer.statuses[None] == 0
