from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.money import format_amount, to_major, to_minor


@given(st.integers(-(10**17), 10**17))
def test_an_amount_comes_back_from_major_units(amount):
    assert to_minor(to_major(amount)) == amount


@pytest.mark.parametrize("text", ["0.001", "49.995", "NaN", "Infinity", "1e17"])
def test_what_is_no_whole_number_of_minor_units_is_refused(text):
    with pytest.raises(ValueError, match=r"decimals|not an amount"):
        to_minor(Decimal(text))


def test_an_amount_is_shown_with_two_decimals():
    assert [format_amount(123_450, "NOK"), format_amount(-5), format_amount(0)] == [
        "1,234.50 NOK",
        "-0.05",
        "0.00",
    ]
