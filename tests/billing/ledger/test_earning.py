from datetime import date, timedelta
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from billing.ledger.earning import deferred
from billing.ledger.sales import Booked

FIRST = date(2027, 1, 11)
prices, lengths = st.integers(1, 10**12), st.integers(1, 366)


def day(number):
    return FIRST + timedelta(number)


@given(prices, lengths)
def test_a_periods_days_are_even_and_add_up_to_its_price(price, length):
    left = [deferred(price, FIRST, day(length), day(number)) for number in range(-1, length + 1)]
    earned = [before - after for before, after in pairwise(left[:-1])]
    assert (left[0], left[-2:], len(earned)) == (price, [0, 0], length)
    assert set(earned) <= {price // length, price // length + 1}


def test_a_one_off_is_earned_at_once():
    assert deferred(4900, None, None, FIRST) == 0


@given(st.lists(st.integers(1, 10_000), min_size=1, max_size=5), lengths, st.integers(0, 400))
def test_refunds_in_parts_leave_nothing_deferred(parts, length, today):
    kept, days = sum(parts), (FIRST, day(length))
    entries = [Booked(FIRST, (), "NOK", "charge", kept, 0, 0, *days, 1)]
    for part in parts:
        entries.append(Booked(FIRST, (), "NOK", "goodwill", part, 0, kept, *days, 1))
        kept -= part
        assert sum(one.deferred_after(day(today)) for one in entries) == deferred(kept, *days, day(today))
