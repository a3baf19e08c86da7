"""Clients that are generated from the OpenAPI document, used as a merchant's developer would use them."""

import json
import os
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from tests.support.keywords import GIFT
from tests.support.processes import http
from tests.support.site import NUMBER

pytestmark = pytest.mark.only_on("sqlite")

TYPESCRIPT = Path(__file__).with_name("typescript")


@pytest.fixture
def document(site, tmp_path):
    (tmp_path / "openapi.json").write_text(http("GET", f"{site.url}/openapi.json").text, "utf-8")
    return tmp_path / "openapi.json"


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120, check=False)
    said = done.stdout + done.stderr
    assert (done.returncode, "warn" in said.lower(), "⚠" in said) == (0, False, False), said
    return done.stdout


@pytest.fixture
def generated(document, tmp_path, monkeypatch):
    (tmp_path / "unformatted.json").write_text('{"post_hooks": []}')
    generate = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning"]
    options = ["--meta", "none", "--config", "unformatted.json", "--output-path", "generated"]
    run(tmp_path, *generate, "--path", document, *options)
    monkeypatch.syspath_prepend(tmp_path)


def test_a_python_client_charges_lists_fails_and_subscribes(site, generated):
    from generated import AuthenticatedClient, models
    from generated.api.payments import create_payment, list_payments
    from generated.api.subscriptions import cancel_subscription, create_subscription

    def client(key):
        return AuthenticatedClient(site.url, key, httpx_args={"trust_env": False})

    product = {"amount": 4900, "description": "Gave", "product_category": 17, "msisdn": NUMBER}
    today = date(2027, 1, 11)
    with client(site.shop.key) as shop, client("wrong") as stranger:
        order = models.PaymentRequest(method=models.Method.DIRECT, **product)
        payment = create_payment.sync(client=shop, body=order, idempotency_key="1")
        site.pass_time(2)
        (listed,) = list_payments.sync(client=shop, from_=today, to=today).data
        assert (listed.id, listed.status) == (payment.id, models.PaymentStatus.BILLED)

        order.gateway = "strx"
        refused = create_payment.sync(client=shop, body=order, idempotency_key="2")
        assert (refused.code, refused.errors[0].field) == ("invalid_input", "gateway")
        assert list_payments.sync(client=stranger).code == "unauthorized"

        terms = {"interval": models.Interval.MONTHLY, "consent": models.Consent.EXISTING}
        wish = models.SubscriptionRequest(**product, **terms, next_charge_on=date(2027, 2, 1))
        subscription = create_subscription.sync(client=shop, body=wish, idempotency_key="3")
        assert cancel_subscription.sync(subscription.id, client=shop).status == "canceled"

    (event,) = site.shop.all("/v1/events", type="payment.billed")
    assert models.PaymentEvent.from_dict(event).data.billed_at == listed.billed_at


def test_a_python_client_changes_a_keyword_cancels_and_reads_the_revenue(site, generated):
    from generated import AuthenticatedClient, models
    from generated.api.failure_codes import list_failure_codes
    from generated.api.keywords import create_keyword, update_keyword
    from generated.api.payments import cancel_payment
    from generated.api.reports import revenue_report

    site.billed(campaign="TV")
    with AuthenticatedClient(site.url, site.shop.key, httpx_args={"trust_env": False}) as shop:
        keyword = create_keyword.sync(client=shop, body=models.KeywordRequest(**GIFT, amounts=[5000]))
        closed = update_keyword.sync(keyword.id, client=shop, body=models.KeywordChange(enabled=False))
        assert (closed.enabled, closed.amounts) == (False, [5000])

        canceled = cancel_payment.sync(site.pay(method="otp")["id"], client=shop)
        texts = {row.code: row.texts.nb for row in list_failure_codes.sync(client=shop).data}
        assert (texts[canceled.failure_code], canceled.retryable) == ("Betalingen ble avbrutt.", False)

        today = date(2027, 1, 11)
        (row,) = revenue_report.sync(
            client=shop, from_=today, to=today, by=models.RevenueReportBy.CAMPAIGN
        ).rows
        assert (row.campaign, row.earned) == ("TV", 4900)


def test_a_typescript_client_does_the_same_under_strict(site, document, tmp_path):
    if not (TYPESCRIPT / "node_modules").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("`make test` installs the tools, with npm")
    (tmp_path / "node_modules").symlink_to(TYPESCRIPT / "node_modules")
    shutil.copy(TYPESCRIPT / "shop.mts", tmp_path)
    run(tmp_path, "node_modules/.bin/openapi-typescript", document, "--output", "billing.ts")
    run(
        tmp_path,
        "node_modules/.bin/tsc",
        "--strict",
        "--module",
        "nodenext",
        "--target",
        "es2022",
        "shop.mts",
    )
    assert json.loads(run(tmp_path, "node", "shop.mjs", site.url, site.shop.key)) == {
        "charged": 4900,
        "listed": [True],
        "refused": ["invalid_input", "gateway"],
        "subscription": "active",
        "enabled": False,
        "is_canceled": True,
        "text": "Maksu peruttiin.",
    }
