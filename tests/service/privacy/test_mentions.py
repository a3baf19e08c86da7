import pytest

from service.privacy.mentions import Mentions


@pytest.mark.parametrize(
    ("msisdn", "value", "erased"),
    [
        ("+4798079008", "Ring +47 980 79 008.", "Ring [erased]."),
        ("+4798079008", "98 07 90 08 or 004798079008", "[erased] or [erased]"),
        ("+4798079008", "tlf980\u00a079\u00a0008", "tlf[erased]"),
        ("+4798079008", "order-4798079008-1", "order-[erased]-1"),
        ("+4798079008", b"\xff&to=%2B4798079008&n=x%2098079008", b"\xff&to=[erased]&n=x%20[erased]"),
        ("+4798079008", {"98079008": [4798079008, 7, None]}, {"[erased]": ["[erased]", 7, None]}),
        ("+358401234567", "040-123 4567, 358401234567", "[erased], [erased]"),
    ],
)
def test_a_number_is_found_however_it_is_written(msisdn, value, erased):
    assert Mentions(msisdn).erased_from(value) == erased


@pytest.mark.parametrize(
    "text",
    [
        "+4741234568",
        "+4541234567",
        "412345678",
        "41234567-1234-7234-8234-ab41234567cd",
        "2027-01-11T09:00:41.234567Z",
    ],
)
def test_other_numbers_ids_and_times_are_left_alone(text):
    assert not Mentions("+4741234567").are_in(text)
