import pytest
import sqlalchemy as sa
from werkzeug import Response

from billing.clock import Clock
from sandbox.server import serving
from service.operations.heartbeat import HeartbeatWriter
from tests.support.books import with_fees
from tests.support.site import NUMBER, PAYMENT, open_site


def findings(site, level):
    lines = site.command("doctor").stdout.splitlines()
    return dict(line[9:].split(": ", 1) for line in lines if line.startswith(level))


def test_a_sound_installation_has_no_findings_and_no_subscriber_hears_of_the_check(start):
    limited = {name: {"limits": {"count": 10}} for name in ("acme", "rival")}
    site = start({"stops_file": "stops.log", "merchants": limited}, at=Clock().now())
    site.config_file.chmod(0o600)
    assert set(findings(site, "warning")) - {"disk"} == {"scheduler", "keys"}

    assert site.shop and site.rival and site.finance
    HeartbeatWriter(site.runtime).beat()
    site.clock.wait_until(Clock().now())
    assert set(findings(site, "warning")) - {"disk"} == set()
    assert findings(site, "ok")["gateways.strex"] == "the vendor accepts the credentials"
    assert site.command("doctor").exit_code == 0
    assert not any(site.world.subscribers.phones.values())


@pytest.mark.only_on("sqlite")
def test_every_problem_is_named_in_one_run(start):
    wrong = {"strex": {"api_key": "wrong-key"}, "link": {"password": "wrong-password"}}
    site = start({"gateways": wrong})
    with site.runtime.db.write() as tx:
        tx.execute(sa.text("DELETE FROM alembic_version"))
    assert findings(site, "problem") == {
        "database": "the database schema is not up to date; run `strex-billing migrate`",
        "gateways.strex": "the vendor refuses the credentials",
        "gateways.link": "the vendor refuses the credentials",
    }
    assert site.command("doctor").exit_code == 1


def test_rows_of_an_account_that_is_gone_are_a_problem_while_they_wait_for_work(database_url, tmp_path):
    with open_site(database_url, tmp_path) as site:
        site.billed(gateway="link")
        site.rival.post("/v1/payments", **PAYMENT)
    without = {"gateways": {"link": None, "rival-strex": None}, "merchants": {"rival": None}}
    with open_site(database_url, tmp_path, without) as site:
        assert "1 in payments" in findings(site, "warning")["gateways.link"]
        assert set(findings(site, "problem")) - {"clock"} == {"gateways.rival-strex", "merchants.rival"}


@pytest.mark.only_on("postgresql")
def test_having_no_stops_file_is_a_warning(site):
    assert "the stops must be entered again" in findings(site, "warning")["stops_file"]


@pytest.mark.only_on("postgresql")
def test_a_wrong_clock_and_commits_that_are_not_durable_are_problems(start, monkeypatch):
    site = start(at=Clock().now().replace(year=2020, day=1))
    monkeypatch.setenv("PGOPTIONS", "-c synchronous_commit=off")
    problems = findings(site, "problem")
    assert "run NTP" in problems["clock"]
    assert "synchronous_commit is off" in problems["database"]


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("merchant", "is_used"),
    [
        ({}, True),
        ({"notice_gateway": "steam"}, True),
        ({"notice_gateway": "link"}, False),
        ({"notices": {"welcome": False, "stopped": False, "already_subscribed": False}}, False),
    ],
)
def test_an_account_that_is_used_for_notices_and_cannot_send_them_is_warned_of(start, merchant, is_used):
    site = start({"gateways": {"steam": {"notice_client_id": None}}, "merchants": {"acme": merchant}})
    assert ("set its notice_client_id" in findings(site, "warning").get("gateways.steam", "")) == is_used


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("folder", "is_usable"), [("not/made/yet", True), ("billing.toml/exports", False)])
def test_an_export_folder_that_cannot_be_made_is_a_problem(start, tmp_path, folder, is_usable):
    site = start({"exports": {"folder": str(tmp_path / folder)}})
    assert set(findings(site, "problem")) == (set() if is_usable else {"exports.folder"})
    assert not (tmp_path / folder).exists()


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(("business_model", "applies"), [("DONATION", True), ("Donasjon", False)])
def test_a_fee_rule_that_fits_no_category_is_warned_of(start, business_model, applies):
    site = start(with_fees({"percent": 5}, {"business_model": business_model, "percent": 2}))
    assert ("gateways.strex.fees" not in findings(site, "warning")) == applies


def test_a_wrong_public_url_shows_as_reports_that_have_stopped(start):
    with serving(Response("Another site", 404)) as wrong:
        site = start({"public_url": wrong})
        for _ in range(5):
            site.pay(text="Takk")
        site.shop.post("/v1/messages", gateway="nrs", msisdn=NUMBER, text="Hei")
        site.pass_time(2, 10, 590)
        HeartbeatWriter(site.runtime).beat()
        warnings = findings(site, "warning")

    assert {payment["status"] for payment in site.shop.all("/v1/payments")} == {"billed"}
    assert "none has come for the latest 5 sent" in findings(site, "problem")["gateways.strex"]
    assert "none has come for the latest 1 sent" in warnings["gateways.nrs"]
    assert "does not lead to this service" in warnings["public_url"]
    assert 'billing_unreported_calls{gateway="strex"} 5.0' in site.finance.request("GET", "/metrics").text


@pytest.mark.only_on("sqlite")
def test_reports_that_come_are_no_finding(site):
    for gateway in ("strex", "link"):
        site.billed(gateway=gateway, text="Takk")
        site.pass_time(60)
        site.billed(gateway=gateway)
    site.pass_time(3600)
    HeartbeatWriter(site.runtime).beat()
    assert "reports have stopped" not in site.command("doctor").stdout
    assert findings(site, "ok")["public_url"] == "it leads to this service"


@pytest.mark.only_on("sqlite")
def test_a_gateways_cautions_are_warnings(site, monkeypatch):
    monkeypatch.setattr(type(site.runtime.gateways["link"]), "cautions", lambda _: ["its key expires soon"])
    assert findings(site, "warning")["gateways.link"] == "its key expires soon"


@pytest.mark.only_on("sqlite")
def test_it_says_which_accounts_are_observing_and_until_when(start):
    days = {"strex": {"observe_until": "2027-03-01"}, "link": {"observe_until": "2027-01-11"}}
    found = findings(start({"gateways": days}), "ok")
    assert found["gateways.strex.observe_until"].startswith("it is observing until 2027-03-01:")
    assert found["gateways.link.observe_until"].endswith("has billed since 2027-01-11")
    assert "gateways.steam.observe_until" not in found
