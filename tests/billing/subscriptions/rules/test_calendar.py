from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.settings.renewals import RenewalSettings
from billing.subscriptions.rules.calendar import Calendar
from billing.subscriptions.tables import Interval

DAYS = st.dates(date(2020, 1, 1), date(2040, 1, 1))


def test_a_short_month_moves_no_later_date():
    calendar = Calendar(date(2027, 1, 31), Interval.MONTHLY)
    assert [str(calendar.start_of(n)) for n in (1, 2, 3)] == ["2027-02-28", "2027-03-31", "2027-04-30"]


def test_a_leap_day_comes_back_in_leap_years():
    calendar = Calendar(date(2028, 2, 29), Interval.YEARLY)
    assert [str(calendar.start_of(n)) for n in (1, 4)] == ["2029-02-28", "2032-02-29"]


@given(DAYS, st.sampled_from(Interval), DAYS)
def test_every_day_lies_in_exactly_one_period(anchor, interval, day):
    calendar = Calendar(anchor, interval)
    assert calendar.start_of(calendar.number_of(day)) <= day < calendar.start_after(day)


@pytest.mark.parametrize(
    ("now", "hours", "closes_at"),
    [
        ("2027-01-11T06:59", {}, None),
        ("2027-01-11T07:00", {}, "2027-01-11T19:00"),
        ("2027-01-11T19:00", {}, None),
        ("2027-07-11T06:00", {}, "2027-07-11T18:00"),
        ("2027-01-11T22:30", {"send_from": "00:00", "send_until": "00:00"}, "2027-01-11T23:00"),
    ],
)
def test_the_sending_window_is_in_local_time(now, hours, closes_at):
    def utc(text):
        return text and datetime.fromisoformat(text).replace(tzinfo=UTC)

    assert RenewalSettings(**hours).window_closes_at(utc(now), ZoneInfo("Europe/Oslo")) == utc(closes_at)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"send_from": "21:00"}, "later than send_from"),
        ({"send_from": "08:00+01:00"}, "no offset"),
        ({"retry_after_days": [3, 1]}, "must rise"),
        ({"cancel_on": ["gateway_unavailable"]}, "cannot both"),
    ],
)
def test_settings_that_contradict_themselves_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        RenewalSettings(**keys)
