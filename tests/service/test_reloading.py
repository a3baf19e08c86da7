"""Changing the configuration and its secrets under a running service."""

import base64
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import tomlkit

from billing.settings.file import load_settings
from sandbox.outbox import Callback
from service.app import create_app
from service.wiring import new_runtime
from tests.faults.gate import Gate, is_charge
from tests.support.processes import Processes, eventually, http
from tests.support.receiver import SECRET, receiving
from tests.support.site import PAYMENT, merged

pytestmark = pytest.mark.only_on("sqlite")

NEW_TOKEN = "a-new-token-of-24-letters-or-more"
NEW_SECRET = "whsec_" + base64.b64encode(b"another key, which replaces it").decode()


def configure(site, changes):
    tree = merged(tomlkit.parse(site.config_file.read_text("utf-8")).unwrap(), changes)
    site.config_file.write_text(tomlkit.dumps(tree), "utf-8")


def test_a_reload_drops_no_request_and_a_bad_configuration_changes_nothing(site, tmp_path):
    headers, done = {"Authorization": f"Bearer {site.shop.key}"}, threading.Event()

    def keep_asking():
        statuses = set()
        while not done.wait(0.01):
            statuses.add(http("GET", f"{node.url}/readyz").status_code)
        return statuses

    def pay(amount):
        key = {"Idempotency-Key": site.runtime.new_id()}
        return http(
            "POST", f"{node.url}/v1/payments", json=PAYMENT | {"amount": amount}, headers=headers | key
        )

    def reload(event, count):
        node.popen.send_signal(signal.SIGHUP)
        eventually(lambda: len(node.logged(event)) == count, event)

    with Processes(tmp_path) as processes, ThreadPoolExecutor() as pool:
        node, gate = processes.serve("--workers", 2).started(), Gate(site.sandbox)
        eventually(lambda: len(node.logged("listening")) == 2 and http("GET", f"{node.url}/readyz").ok)
        asking = pool.submit(keep_asking)
        try:
            with gate.holding(is_charge):
                under_way = pool.submit(pay, 4900)
                gate.wait_for(1)
                configure(site, {"merchants": {"acme": {"max_amount": 1000}}})
                reload("reloaded", 3)
            assert (under_way.result().status_code, pay(4900).status_code) == (201, 422)
            evidence = f"/v1/payments/{under_way.result().json()['id']}/evidence"
            eventually(lambda: "submit" in [item["source"] for item in site.shop.get(evidence)["data"]])

            configure(site, {"database_url": "sqlite:///other.db"})
            reload("reload_refused", 1)
            configure(site, {"merchants": {"acme": {"max_amount": "much"}}})
            reload("reload_refused", 2)
        finally:
            done.set()
        assert asking.result() == {200}
        reasons = [line["error"] for line in node.logged("reload_refused")]
        assert "database_url" in reasons[0] and "merchants.acme.max_amount" in reasons[1]

        next(child for child in node.family() if child.pid == node.logged("listening")[0]["pid"]).kill()
        eventually(lambda: len(node.logged("listening")) == 3, "a worker on the configuration in force")
        assert [pay(amount).status_code for amount in (1000, 1001)] == [201, 422]
        assert node.stop() == 0


def test_a_worker_takes_up_the_jobs_of_the_new_configuration(site, tmp_path):
    with Processes(tmp_path) as processes:
        worker = processes.start("worker").started()
        configure(site, {"exports": {"folder": str(tmp_path / "exports")}})
        worker.popen.send_signal(signal.SIGHUP)
        eventually(lambda: list(tmp_path.glob("exports/daily/*")), "an export")
        assert worker.stop() == 0


@pytest.mark.parametrize(("keeps_previous", "status"), [(True, 200), (False, 404)])
def test_a_signed_report_on_its_way_to_the_previous_address_is_taken(site, keeps_previous, status):
    old = site.runtime.settings.gateways["strex"].callback_token.get_secret_value()
    previous = {"previous_callback_token": old} if keeps_previous else {}
    configure(
        site, {"gateways": {"strex": {"callback_token": NEW_TOKEN, "require_signature": True} | previous}}
    )
    rotated = new_runtime(load_settings({"BILLING_CONFIG": str(site.config_file)}), site.clock)
    client = create_app(rotated).test_client()

    def report_to(token):
        path = f"/callbacks/strex/{token}/dlr"
        signature = site.sandbox.target365.access.sign(Callback(site.url + path, body=b"{}"))
        return client.post(path, data=b"{}", headers=signature).status_code

    assert (report_to(old), report_to(NEW_TOKEN)) == (status, 200)
    assert NEW_TOKEN in rotated.gateways["strex"].callback_url("dlr")
    assert ("previous_callback_token" in site.command("doctor").stdout) == keeps_previous
    rotated.close()


@pytest.mark.parametrize("secrets", [(NEW_SECRET, SECRET), (SECRET, NEW_SECRET)], ids=["old", "new"])
def test_a_receiver_with_either_secret_takes_the_webhook(start, secrets):
    with receiving() as receiver:
        rotating = dict(zip(("webhook_secret", "previous_webhook_secret"), secrets, strict=True))
        start({"merchants": {"acme": receiver.settings | rotating}}).billed()
        assert receiver.types == ["payment.billed"]
