from datetime import timedelta
from unittest import mock

import pytest

from billing.clock import Clock
from tests.support.holds import bring, charged, refusal
from tests.support.members import live

CHECKED = {"max_clock_skew_minutes": 60}


def off_by(site, **duration):
    """Our clock alone: the sandbox keeps the true time."""
    true = site.clock.now
    return mock.patch.multiple(
        site.clock, now=lambda: true() + timedelta(**duration), wait_until=lambda _: None
    )


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("gateway", ["strex", "link"])
def test_a_run_with_the_clock_a_year_ahead_charges_nobody_and_skips_nothing(start, gateway):
    site = start(CHECKED)
    bring(site, 2, options=["--gateway", gateway])
    site.billed(gateway=gateway)  # what it heard then must not vouch for the clock afterwards
    with off_by(site, days=365):
        result = site.command("bill")
        site.bill()
    assert (result.exit_code, len(charged(site))) == (1, 1)
    assert f"clock is 365 days ahead of {gateway}'s" in result.stderr
    site.bill_on("2027-01-15")
    assert (len(charged(site)), [one["skipped_periods"] for one in live(site)]) == (3, [[], []])


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("allowed", "minutes", "count"), [(60, 59, 1), (60, -59, 1), (60, 61, 0), (60, -61, 0), (0, 300, 1)]
)
def test_minutes_are_ordinary_and_zero_turns_it_off(start, allowed, minutes, count):
    site = start({"max_clock_skew_minutes": allowed})
    bring(site, 1, day="2027-01-11")
    with off_by(site, minutes=minutes):
        site.bill()
    site.pass_time(2)
    assert len(charged(site)) == count


@pytest.mark.only_on("sqlite")
def test_with_no_date_header_there_is_no_check(start):
    site = start(CHECKED)
    bring(site, 1)
    with (
        mock.patch("http.server.BaseHTTPRequestHandler.date_time_string", return_value=""),
        off_by(site, days=4),
    ):
        site.bill()
    assert len(site.shop.all("/v1/payments")) == 1


@pytest.mark.only_on("postgresql")
@pytest.mark.parametrize(("days", "answer"), [(0, (200, None)), (20, (409, "wrong_clock"))])
def test_a_node_that_is_ahead_of_postgresql_closes_no_month(start, days, answer):
    site = start(CHECKED, at=Clock().now() + timedelta(days=days))
    month = f"{site.runtime.local_day().replace(day=1) - timedelta(days=1):%Y-%m}"
    assert refusal(site.finance.request("POST", f"/v1/periods/{month}/close", json={})) == answer
