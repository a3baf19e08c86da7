import json
import re
import shlex
from pathlib import Path

import pytest

from tests.support.processes import Processes, eventually, http


def test_the_demo_prints_figures_that_agree_with_the_sandbox_and_goes_on_serving(tmp_path):
    with Processes(tmp_path) as processes:
        demo = processes.start("demo", "--port", 0, "--folder", "demo")
        eventually(lambda: "Serving until" in demo.output or demo.popen.poll() is not None, "the demo")
        shown = dict(re.findall(r"^(Console|Finance key|Statement|Phone) +(\S+)", demo.output, re.MULTILINE))
        assert len(shown) == 4, demo.output

        for said in ("20 agrees, 1 not_due; 1 proposed", "at the vendor: 0\n", "20 charges, on 20 phones"):
            assert said in demo.output

        def listed(collection, **query):
            finance = {"Authorization": f"Bearer {shown['Finance key']}"}
            url = f"{shown['Console']}/v1/{collection}"
            return http("GET", url, headers=finance, params=query).json()["data"]

        screen = {"Authorization": f"Bearer {re.search(r'Totals key +([a-z0-9_]+)', demo.output)[1]}"}
        appeal = re.search(r"^Live appeal +(\S+)", demo.output, re.MULTILINE)[1]
        live = http("GET", appeal.replace("/live", "/v1/reports/live"), headers=screen).json()
        assert live["totals"][0]["count"] > 50 and len(live["by_minute"]) > 20

        for gateway in ("strex", "link", "steam"):
            assert listed("payments", gateway=gateway, status="billed")
            assert listed("subscriptions", gateway=gateway, status="active")
        for gateway in ("nth", "nrs"):
            assert listed("messages", gateway=gateway, status="delivered")
        assert all(row["payment_id"] in demo.output for row in listed("reversals", status="proposed"))
        assert all(row["payment_id"] in demo.output for row in listed("cases", kind="delivered_not_billed"))

        assert re.search(
            r"consent +AVIS.*consent +AVIS.*stop +Vennligst stopp avis.*consent", demo.output, re.DOTALL
        )
        books = http("GET", shown["Phone"].replace("/phone", "/books")).json()["data"]
        charged = [booking["reference"] for booking in books if booking["amount"] > 0]
        assert len(set(charged)) == len(charged) > 300
        refunded = -sum(booking["amount"] for booking in books if booking["amount"] < 0)
        printed = re.search(r"^NOK +\d+ +\S+ +(\S+)", demo.output, re.MULTILINE)[1]
        assert int(re.sub(r"\D", "", printed)) == refunded > 0
        assert Path(shown["Statement"]).read_text("utf-8").count("\n") > 100
        closed = listed("periods", status="closed")[0]["month"]
        assert f"{closed}: 0.00 unexplained" in demo.output
        assert {(row["kind"], row["amount"]) for row in listed("adjustments")} == {("fee_difference", 100)}

        _, url, *options = shlex.split(re.search(r"^curl .*", demo.output, re.MULTILINE)[0])
        headers = dict(header.split(": ") for header in options[1:-2:2])
        payment = http("POST", url, headers=headers, json=json.loads(options[-1])).json()
        eventually(lambda: listed("payments", msisdn=payment["msisdn"], status="billed"), "the charge")
        assert re.search(
            r"introduction.*paid.*29\.00.*accepted the SMS.*paid.*39\.00", demo.output, re.DOTALL
        )

        (trier,) = listed("subscriptions", plan="ukebrev")
        leap = http("POST", f"{shown['Console']}/demo/clock", headers=headers, json={"days": 32}).json()
        assert leap["now"][:10] > trier["next_charge_on"]
        assert listed("payments", subscription_id=trier["id"])[0]["period"] == trier["next_charge_on"]
        assert demo.stop() == 0


@pytest.mark.only_on("sqlite")
def test_no_other_service_has_the_test_clock(site):
    assert site.finance.request("POST", "/demo/clock", json={"days": 1}).status_code == 404
