import math

import pytest
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families
from werkzeug import Response

from sandbox.faults import Fault
from sandbox.server import serving
from service.operations.heartbeat import HeartbeatWriter
from service.operations.metrics import count_gateway_errors, render_metrics
from tests.support.processes import http
from tests.support.site import number_with

TOKEN = "a-token-for-prometheus-alone"
WEBHOOK_SECRET = "whsec_" + "ab" * 24


def readings(site):
    """Those that are not zero."""
    families = text_string_to_metric_families(site.finance.request("GET", "/metrics").text)
    return {
        " ".join([sample.name.removeprefix("billing_"), *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
        if sample.value
    }


def test_the_metrics_show_the_work_that_waits(start):
    site = start()
    count_gateway_errors(site.runtime)
    assert readings(site) == {"scheduler_age_seconds": math.inf}

    site.call_back("link", data="unreadable")
    site.pass_time(0, 600)
    site.shop.post(f"/v1/payments/{site.billed()['id']}/reversal")
    for _ in range(2):
        site.pay(gateway="link", msisdn=number_with(Fault.LOST_REQUEST))
    site.clock.advance(seconds=5)
    HeartbeatWriter(site.runtime).beat()
    site.clock.advance(seconds=5)

    assert readings(site) == {
        "inbox_callbacks": 1,
        "inbox_lag_seconds": 5,
        "oldest_pending_payment_seconds": 10,
        "unsettled_payments pending": 2,
        "open_cases unreadable_callback": 1,
        "reversal_queue approved": 1,
        "gateway_errors_total link no_reply": 2,
        "scheduler_age_seconds": 5,
        "schedulers running": 1,
    }


@pytest.mark.only_on("sqlite")
def test_events_that_a_merchant_does_not_take_are_its_backlog(start):
    with serving(Response(status=500)) as url:
        site = start({"merchants": {"acme": {"webhook_url": url, "webhook_secret": WEBHOOK_SECRET}}})
        site.billed()
        assert readings(site)["webhook_backlog acme"] == 1


@pytest.mark.only_on("sqlite")
def test_metrics_need_a_finance_key_or_the_token_which_opens_nothing_else(start):
    site = start({"metrics_token": TOKEN})

    def status(secret, path="/metrics"):
        return http("GET", site.url + path, headers={"Authorization": f"Bearer {secret}"}).status_code

    secrets = ("", TOKEN + "x", site.shop.key, site.finance.key, TOKEN)
    assert [status(secret) for secret in secrets] == [401, 401, 403, 200, 200]
    assert status(TOKEN, "/v1/payments") == 401


@pytest.mark.only_on("sqlite")
def test_no_metric_reads_a_table_that_grows_from_end_to_end(site):
    plans = []

    def explain(_connection, cursor, statement, parameters, *_):
        plans.extend(row[3] for row in cursor.execute(f"EXPLAIN QUERY PLAN {statement}", parameters))

    sa.event.listen(site.runtime.db.engine, "before_cursor_execute", explain)
    render_metrics(site.runtime)
    # An index named "_due" holds unfinished rows alone.
    scanned = {plan.split()[1] for plan in plans if plan.startswith("SCAN") and not plan.endswith("_due")}
    assert scanned == {"heartbeats", "gateway_errors", "stops_outbox"}


def test_a_renewal_is_overdue_once_its_day_has_passed(site):
    site.subscribe()
    site.clock.advance(hours=13)
    assert "overdue_renewals strex" not in readings(site)
    site.clock.advance(hours=1)
    assert readings(site)["overdue_renewals strex"] == 1
    site.bill_on("2027-01-12")
    assert "overdue_renewals strex" not in readings(site)
