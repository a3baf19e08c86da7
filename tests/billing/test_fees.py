from datetime import date
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from billing.fees import FeeRule, rule_in_force


@pytest.mark.parametrize(
    ("rule", "amount", "fee"),
    [
        ({}, 4900, 0),
        ({"percent": 2.5}, 100, 3),
        ({"percent": 2.5}, 99, 2),
        ({"percent": 2.5}, 19, 0),
        ({"percent": 1.15}, 1000, 12),  # 11.5, which a float holds as a little less
        ({"percent": "4.9", "fixed": 50}, 4900, 290),
    ],
)
def test_a_fee_is_rounded_to_the_nearest_minor_unit_with_halves_upwards(rule, amount, fee):
    assert FeeRule(**rule).fee_on(amount) == fee


@given(st.integers(1, 10**12), st.decimals(0, 100, places=4))
def test_a_fee_is_never_more_than_half_a_minor_unit_off(amount, percent):
    error = FeeRule(percent=percent).fee_on(amount) - amount * Fraction(percent) / 100
    assert -Fraction(1, 2) < error <= Fraction(1, 2)


@pytest.mark.parametrize(
    ("business_model", "day", "fixed"),
    [
        ("VOTING", date(2026, 12, 31), 0),
        ("VOTING", date(2027, 1, 1), 1),
        ("VOTING", date(2027, 2, 1), 2),
        ("VOTING", date(2027, 3, 1), 2),
        ("DONATION", date(2027, 2, 28), 1),
        (None, date(2027, 3, 1), 3),
    ],
)
def test_the_latest_started_rule_counts_and_a_business_models_own_comes_first(business_model, day, fixed):
    rules = [
        FeeRule(starts_on="2027-03-01", fixed=3),
        FeeRule(starts_on="2027-01-01", fixed=1),
        FeeRule(starts_on="2027-02-01", fixed=2, business_model="VOTING"),
    ]
    assert rule_in_force(rules, business_model, day).fixed == fixed


@pytest.mark.parametrize(
    "rule",
    [{"fixed": 1.0}, {"fixed": True}, {"fixed": -1}, {"percent": 101}, {"percent": "nan"}, {"rate": 1}],
)
def test_a_rule_that_cannot_be_meant_is_refused(rule):
    with pytest.raises(ValidationError):
        FeeRule(**rule)
